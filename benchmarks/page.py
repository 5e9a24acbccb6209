"""Markdown tables, and their places in the pages under docs/."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path


def asked_for(names: Collection[str], description: str | None) -> list[str]:
    """The tables that the command line names, or else all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=names, default=list(names), help="the tables to make")
    return parser.parse_args().only


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_table(page: Path, name: str, text: str) -> None:
    """Put `text` between the page's `<!-- table: name -->` and the next `<!-- end -->`."""
    place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    new, count = place.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text(encoding="utf-8"))
    if count != 1:
        raise SystemExit(f"{page} needs exactly one '<!-- table: {name} -->', followed by '<!-- end -->'.")
    page.write_text(new, encoding="utf-8")


def publish(page: str, name: str, text: str) -> None:
    """Print a table, and write it into its page."""
    print(f"\n{text}", flush=True)
    replace_table(Path(__file__).resolve().parents[1] / "docs" / page, name, text)
