"""Build an archive for "Install from file" in Slicer's Extensions Manager. No Slicer build tree is needed."""

from __future__ import annotations

import argparse
import io
import re
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path

from .extension import MODULE, NAME, ROOT, catalog_entry, metadata, shipped_files, version

PLATFORMS = {"linux": "linux", "windows": "win", "macos": "macosx"}
"""Slicer's own name for each."""

_OLDEST = (5, 10)


def contents(slicer: str, platform: str, revision: str | None) -> dict[str, bytes]:
    """The archive's files below its top folder, laid out as Slicer's own packaging does."""
    bundle = f"Slicer.app/Contents/Extensions-{revision}/{NAME}/" if platform == "macos" else ""
    share, modules = f"{bundle}share/Slicer-{slicer}", f"{bundle}lib/Slicer-{slicer}/qt-scripted-modules"
    return {
        f"{share}/{NAME}.s4ext": _description().encode(),
        f"{share}/{NAME}/LICENSE.txt": (ROOT / "LICENSE.txt").read_bytes(),
        **{f"{modules}/{name}": (MODULE / name).read_bytes() for name in shipped_files()},
    }


def build(slicer: str, platform: str, revision: str | None, folder: Path) -> Path:
    """The same sources give the same bytes. Slicer reads a zip file on every platform."""
    target = f"{slicer}-r{revision}" if platform == "macos" else slicer
    top, packed = f"{NAME}-{version()}-Slicer-{target}-{PLATFORMS[platform]}", io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in contents(slicer, platform, revision).items():
            entry = zipfile.ZipInfo(f"{top}/{name}")
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # A plain Unix file that all may read.
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{top}.partial"
    partial.write_bytes(packed.getvalue())
    return partial.replace(folder / f"{top}.zip")


def _description() -> str:
    fields = {"scm": "git", "scmurl": catalog_entry()["scm_url"], "scmrevision": version(), **metadata(), "enabled": 1}
    return "".join(f"{key} {value}\n" for key, value in fields.items())


def _slicer_version(text: str) -> str:
    match = re.fullmatch(r"(\d+)\.(\d+)(\.\d+)?", text)
    if not match or (int(match[1]), int(match[2])) < _OLDEST:
        raise argparse.ArgumentTypeError(f"{text!r} is not supported. Give 5.10 or a later version, such as 5.12.")
    return f"{int(match[1])}.{int(match[2])}"


def _revision(text: str) -> str:
    if not re.fullmatch(r"r?[0-9]+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no revision. Give the number that slicer.app.revision shows.")
    return text.removeprefix("r")


def main(arguments: Sequence[str] | None = None) -> None:
    here = {"win32": "windows", "darwin": "macos"}.get(sys.platform, "linux")
    parser = argparse.ArgumentParser(prog="python -m tools.package_extension", description=__doc__)
    parser.add_argument("--slicer", required=True, type=_slicer_version, metavar="VERSION", help="such as 5.12")
    parser.add_argument("--platform", choices=PLATFORMS, default=here, help="default: %(default)s")
    parser.add_argument("--revision", type=_revision, help="for macOS: slicer.app.revision in Slicer's Python console")
    parser.add_argument("-o", "--output", type=Path, default=Path("dist"), metavar="FOLDER", help="default: dist")
    options = parser.parse_args(arguments)
    if options.platform == "macos" and options.revision is None:
        parser.error(
            "An archive for macOS fits one build of Slicer. "
            "Type slicer.app.revision in Slicer's Python console, and give that number as --revision."
        )
    try:
        print(build(options.slicer, options.platform, options.revision, options.output))
    except OSError as error:
        parser.exit(1, f"The archive could not be built: {error}\n")


if __name__ == "__main__":
    main()
