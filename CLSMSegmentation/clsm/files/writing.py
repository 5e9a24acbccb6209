"""Write results whole or not at all, and never over an input."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..solver.errors import InputError
from . import itk, nrrd
from .formats import is_system_fault
from .volume import Volume

PICTURE_ENDINGS = (".png", ".tif", ".tiff")
DICOM_ENDINGS = (".seg.dcm", ".dcm")
ENDINGS = (".seg.nrrd", ".seq.nrrd", ".nrrd", ".nii.gz", ".nii", ".mha", *DICOM_ENDINGS, *PICTURE_ENDINGS)


def ending_of(path: Path) -> str:
    """The ending that picks an output's format, in lower case."""
    for ending in ENDINGS:
        if path.name.lower().endswith(ending):
            return ending
    raise InputError(f"The ending of {path} names no format that can be written. Use one of {', '.join(ENDINGS)}.")


def check_format(ending: str, image: Volume) -> None:
    """Refuse a format that cannot hold the result for this image, before the work is done."""
    frames, slices = image.voxels.shape[:2]
    if ending in DICOM_ENDINGS:
        from .dicom import segmentation

        segmentation.check_writable(image)
    if ending in PICTURE_ENDINGS and frames * slices > 1:
        raise InputError(f"A {ending} file holds one slice only. Write the result as .nii.gz or .nrrd.")
    if ending == ".seg.nrrd" and frames > 1:
        raise InputError("A .seg.nrrd file holds one frame only. Write a cine as .seq.nrrd or .nii.gz.")


def holds_frames(ending: str) -> bool:
    return ending not in (".seg.nrrd", *PICTURE_ENDINGS)


def paths_of(path: Path, frames: int) -> list[Path]:
    """The files of one result. A DICOM SEG holds one frame, so a cine makes one for each."""
    ending = ending_of(path)
    if ending not in DICOM_ENDINGS or frames == 1:
        return [path]
    stem, spelt = path.name[: -len(ending)], path.name[-len(ending) :]
    return [path.with_name(f"{stem}-{frame:03d}{spelt}") for frame in range(frames)]


def encode_files(volume: Volume, path: Path, *, named: bool = False) -> dict[Path, bytes]:
    """With `named`, a plain NRRD or NIfTI file of one frame describes its segments too."""
    ending = ending_of(path)
    if ending not in DICOM_ENDINGS:
        return {path: encode(volume, ending, named=named and len(volume.voxels) == 1)}
    from .dicom import segmentation

    try:
        return dict(zip(paths_of(path, len(volume.voxels)), segmentation.encode(volume), strict=True))
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"No DICOM SEG can be made for these images. Write .seg.nrrd instead.\n  ({error})") from error


def encode(volume: Volume, ending: str, *, named: bool = False) -> bytes:
    if ending in PICTURE_ENDINGS:
        from . import bitmap

        return bitmap.encode(volume, "PNG" if ending == ".png" else "TIFF")
    if ending.endswith(".nrrd"):
        return nrrd.encode(volume, segmentation=named or ending == ".seg.nrrd")
    if ending == ".mha":
        return itk.encode(volume, ending, volume.keys)
    from . import nifti_output  # nibabel takes a while to import.

    return nifti_output.encode(volume, compressed=ending == ".nii.gz", named=named)


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that cannot be written, or that is an input under any name."""
    taken = {identity(path) for path in inputs}
    planned = set()
    for path in outputs:
        if os.path.isdir(path):
            raise InputError(f"The output {path} is a folder. Give a file name.")
        if identity(path) in taken:
            raise InputError(f"The output {path} is also an input. Choose another name.")
        if identity(path) in planned:
            raise InputError(f"Two outputs are both named {path}. Choose another name for one.")
        planned.add(identity(path))
        folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: {folder} is not a folder that you may write to. Choose another.")


def identity(path: Path) -> object:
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
    """Write all files or none. Missing folders are made.

    Each is written under a hidden name and then renamed. Earlier files are copied first, so that they can be put back
    if a later one cannot be replaced.
    """
    drafts: dict[Path, Path] = {}
    copies: dict[Path, Path] = {}
    new_folders: list[Path] = []
    begun: list[Path] = []
    path = Path()
    try:
        for path, content in contents.items():
            for folder in reversed(path.absolute().parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    new_folders.append(folder)
            drafts[path] = path.with_name(f".clsm-{uuid.uuid4().hex}.part")
            with contextlib.suppress(FileNotFoundError):
                path.lstat()  # A name that is too long fails here, before any file is in place.
                copies[path] = drafts[path].with_suffix(".old")
                shutil.copy2(path, copies[path], follow_symlinks=False)
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            begun.append(path)
            draft.replace(path)
    except BaseException as error:
        for replaced in (each for each in begun if not drafts[each].exists()):
            with contextlib.suppress(OSError):
                copies.pop(replaced).replace(replaced) if replaced in copies else replaced.unlink()
        _remove([*drafts.values(), *copies.values()])
        for folder in reversed(new_folders):
            with contextlib.suppress(OSError):
                folder.rmdir()
        if not isinstance(error, OSError):
            raise
        problem = f"Cannot write {path}: {error.strerror or error}. Nothing was changed."
        if is_system_fault(error):
            raise OSError(error.errno, f"{problem} Make room on the disk, or choose another.") from error
        raise InputError(f"{problem} Close it if another program has it open, or choose another name.") from error
    _remove(copies.values())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()
