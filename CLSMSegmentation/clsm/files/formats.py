"""The reader of volumes and cines that Slicer and the command line share. It needs only what Slicer ships."""

from __future__ import annotations

import contextlib
import errno
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from ..solver.errors import InputError
from . import itk, metaimage, nifti, nrrd
from .payload import check_payload
from .volume import StackHints, Volume

NIFTI = (".nii", ".nii.gz", ".nia", ".hdr", ".img", ".hdr.gz", ".img.gz")
NRRD = (".nrrd", ".nhdr")
METAIMAGE = (".mha", ".mhd")
_TIFF = (".tif", ".tiff")
_RARER = (".vtk", ".gipl", ".gipl.gz", ".mrc", ".rec", ".mnc", ".mnc2", ".h5", ".hdf5", ".pic", ".lsm", *_TIFF)
TIFF_STACK_NOTE = "A TIFF stack does not say how far apart its slices are. For true volumes, add --spacing."
_HEADER_BYTES = {".gipl": 256, ".gipl.gz": 256, ".mrc": 1024, ".rec": 1024, ".pic": 76}
_ADVICE = {
    (".zip", ".tar", ".tar.gz", ".tgz", ".7z"): "It is an archive. Unpack it, and give the folder.",
    (".mrb", ".mrml"): "It is a Slicer scene. Save the volume and the segmentation as files of their own.",
    (".raw", ".zraw", ".raw.gz"): "It has no header. Give the .mhd or .nhdr file beside it.",
    (".npy", ".npz", ".mat"): "It is an array without a spacing. Save it as NIfTI or NRRD, or use clsm from Python.",
}
_SYSTEM_FAULTS = ("ENOSPC", "EDQUOT", "EFBIG", "EIO", "ENOMEM", "EMFILE", "ENFILE", "ESTALE")


def read_volume(
    path: Path, series: Collection[int] = (), hints: StackHints | None = None, nifti_form: str | None = None
) -> Volume:
    """Call it within `explained`. `series` and `hints` pick among the stacks of a DICOM study."""
    if volume := read_file(path, nifti_form):
        return volume
    from . import dicom  # pydicom takes a while to import.

    return dicom.read(path, series, hints)


def read_file(path: Path, nifti_form: str | None = None, *, classes: bool = False) -> Volume | None:
    """None for a folder, and for a file that can only be DICOM. With `classes`, a few values a voxel are no colour."""
    if path.is_dir():
        return None
    name = path.name.lower()
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM":  # Some scanners end these in .img.
            return None
    if name.endswith(NIFTI):
        volume = nifti.read(path, nifti_form, classes=classes)
    elif name.endswith(NRRD):
        volume = nrrd.read(path, classes=classes)
    elif name.endswith(METAIMAGE):
        volume = metaimage.read(path, classes=classes)
    elif name.endswith(_RARER):
        volume = _read_rarer(path)
    elif advice := next((advice for endings, advice in _ADVICE.items() if name.endswith(endings)), None):
        raise InputError(advice)
    else:
        return None
    if volume.voxels.dtype.kind == "c":
        raise InputError("Its values are complex numbers. Save their magnitude.")
    times = volume.times_ms or volume.timeline.times_ms
    return replace(volume, times_ms=times if len(times) == len(volume.voxels) and not volume.segments else ())


def _read_rarer(path: Path) -> Volume:
    """The other formats that Slicer opens as volumes."""
    ending = next(ending for ending in _RARER if path.name.lower().endswith(ending))
    with itk.scratch() as folder:
        volume = itk.read(itk.link(path, folder / f"image{ending}"))
    if ending in _HEADER_BYTES:
        check_payload(path, 0, _HEADER_BYTES[ending] + volume.voxels.nbytes, "zlib" * ending.endswith(".gz"))
    elif ending == ".vtk":
        with path.open("rb") as file:
            start = re.match(rb"(?s).*?\n(?:LOOKUP_TABLE|COLOR_SCALARS)[^\n]*\n", file.read(4096))
            file.seek(start.end() if start else 0)
            if not start or b"\nASCII" not in start[0]:
                check_payload(path, file.tell(), volume.voxels.nbytes)
            elif sum(len(line.split()) for line in file) < volume.voxels.size:
                raise EOFError("it holds fewer voxels than its header says")
    return replace(volume, notes=(TIFF_STACK_NOTE,)) if ending in _TIFF else volume


@contextlib.contextmanager
def explained(subject: object) -> Iterator[None]:
    """Turn the many errors that libraries raise for a broken file into one that names the cause and the remedy."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of odd tags, which anonymisers leave and which do no harm.
            yield
    except InputError as error:
        raise InputError(f"Cannot read {subject}: {error}") from error
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {subject}: {error.strerror}:\n  {error.filename}") from error
    except Exception as error:
        if isinstance(error, MemoryError | ImportError) or is_system_fault(error):
            raise
        raise InputError(
            f"Cannot read {subject}: It is truncated or damaged, or not in the format that its ending names. "
            f"Copy or export it again.\n  ({type(error).__name__}: {error})"
        ) from error


def is_system_fault(error: BaseException) -> bool:
    """Such as a full disk, which no other input would avoid."""
    return isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _SYSTEM_FAULTS
