"""Write results whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..solver.errors import InputError
from .volume import Volume

PICTURE_ENDINGS = (".png", ".tif", ".tiff")
ENDINGS = (".seg.nrrd", ".seq.nrrd", ".nrrd", ".nii.gz", ".nii", ".mha", *PICTURE_ENDINGS)


def ending_of(path: Path) -> str:
    """The ending that picks an output's format, in lower case."""
    for ending in ENDINGS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(f"The ending of {path} names no format that can be written. Use one of {', '.join(ENDINGS)}.")


def check_format(ending: str, frames: int, slices: int) -> None:
    """Refuse a format that cannot hold the result, before the work is done."""
    if ending in PICTURE_ENDINGS and frames * slices > 1:
        raise InputError(f"A {ending} file holds one slice only. Write the result as .nii.gz or .nrrd.")
    if ending == ".seg.nrrd" and frames > 1:
        raise InputError("A .seg.nrrd file holds one frame only. Write a cine as .seq.nrrd or .nii.gz.")


def encode(volume: Volume, ending: str) -> bytes:
    check_format(ending, *volume.voxels.shape[:2])
    if ending in PICTURE_ENDINGS:
        from . import bitmap

        return bitmap.encode(volume, "PNG" if ending == ".png" else "TIFF")
    if ending.endswith(".nrrd"):
        from . import nrrd

        return nrrd.encode(volume, segmentation=ending == ".seg.nrrd")
    if ending == ".mha":
        from . import metaimage

        return metaimage.encode(volume)
    from . import nifti

    return nifti.encode(volume, compressed=ending == ".nii.gz")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that cannot be written, or that is an input under any name."""
    taken = {_identity(path) for path in inputs}
    planned = set()
    for path in outputs:
        if os.path.isdir(path):
            raise InputError(f"The output {path} is a folder. Give a file name.")
        if _identity(path) in taken:
            raise InputError(f"The output {path} is also an input. Choose another name.")
        if _identity(path) in planned:
            raise InputError(f"Two outputs are both named {path}. Choose another name for one.")
        planned.add(_identity(path))
        folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} is not a folder that you may write to. Choose another.")


def _identity(path: Path) -> object:
    """The same for all names of one file: links, and other cases where the file system ignores case."""
    try:
        real = os.path.realpath(path)
        with contextlib.suppress(OSError):
            if (status := os.stat(real)).st_ino:
                return status.st_dev, status.st_ino
    except UnicodeError as error:
        raise InputError(
            f"This system's locale cannot spell {path}. Use a UTF-8 locale, or set PYTHONUTF8=1."
        ) from error
    return real


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a hidden name first, then rename them in order. Missing folders are made."""
    drafts: dict[Path, Path] = {}
    new_folders: list[Path] = []
    path = Path()
    try:
        for path, content in contents.items():
            for folder in reversed(path.absolute().parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    new_folders.append(folder)
            with contextlib.suppress(FileNotFoundError):
                path.stat()  # A name that is too long fails here, before any file is in place.
            drafts[path] = path.with_name(f".clsm-{uuid.uuid4().hex}.part")
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except BaseException as error:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
        for folder in reversed(new_folders):
            with contextlib.suppress(OSError):
                folder.rmdir()
        if isinstance(error, OSError):
            raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place or name.") from error
        raise
