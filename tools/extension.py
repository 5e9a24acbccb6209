"""What the Slicer extension consists of. Needs only the standard library."""

from __future__ import annotations

import json
import re
from pathlib import Path

NAME = "CLSMSegmentation"
ROOT = Path(__file__).resolve().parents[1]
MODULE = ROOT / NAME

_SUFFIXES = (".py", ".ui", ".png", ".svg", ".json", ".npz", ".txt")
_COMMAND_LINE_ONLY = ("clsm/cli/", "clsm/files/", "clsm/__main__.py")
_SHARED_READER = re.compile(
    r"clsm/files/(__init__|formats|itk|metaimage|nifti|nrrd|payload|reports|segments|tables|volume|writing"
    r"|dicom/(__init__|choice|folder|pixels|planes|stacks))\.py"
)


def shipped_files() -> list[str]:
    """What Slicer needs of the module's folder, relative to it."""
    names = (path.relative_to(MODULE).as_posix() for path in MODULE.rglob("*") if path.suffix in _SUFFIXES)
    names = (name for name in names if name != "CMakeLists.txt")
    needed = (name for name in names if not name.startswith(_COMMAND_LINE_ONLY) or _SHARED_READER.fullmatch(name))
    return sorted(name for name in needed if "/." not in f"/{name}")


def metadata() -> dict[str, str]:
    """The literal EXTENSION_* settings of the top CMakeLists.txt, by the rest of their name in lower case."""
    text = (ROOT / "CMakeLists.txt").read_text(encoding="utf-8")
    return {name.lower(): value for name, value in re.findall(r'^set\(EXTENSION_(\w+) "(.*)"\)$', text, re.MULTILINE)}


def catalog_entry() -> dict:
    return json.loads((ROOT / "Resources" / f"{NAME}.json").read_text(encoding="utf-8"))


def version() -> str:
    text = (MODULE / "clsm" / "__init__.py").read_text(encoding="utf-8")
    (found,) = re.findall(r'^__version__ = "(.+)"$', text, re.MULTILINE)
    return found
