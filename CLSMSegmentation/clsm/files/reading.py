"""Open an image or labels in any supported format, and say what is wrong if that fails."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..solver.errors import InputError
from .volume import StackHints, Volume
from .writing import is_system_fault

_NIFTI = (".nii", ".nii.gz", ".nia", ".hdr", ".img", ".hdr.gz", ".img.gz")
_NRRD = (".nrrd", ".nhdr")
_METAIMAGE = (".mha", ".mhd")
_PICTURES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
_FREESURFER = (".mgz", ".mgh", ".mgh.gz")
_OTHERS = (".vtk", ".gipl", ".gipl.gz", ".mrc", ".rec", ".mnc", ".mnc2", ".h5", ".hdf5", ".pic", ".lsm")
_ADVICE = {
    (".zip", ".tar", ".tar.gz", ".tgz", ".7z"): "It is an archive. Unpack it, and give the folder.",
    (".mrb", ".mrml"): "It is a Slicer scene. Save the volume and the segmentation as files of their own.",
    (".raw", ".zraw", ".raw.gz"): "It has no header. Give the .mhd or .nhdr file beside it.",
    (".npy", ".npz", ".mat"): "It is an array without a spacing. Save it as NIfTI or NRRD, or use clsm from Python.",
}

_Kind = Literal["image", "strokes", "start"]


@dataclass(frozen=True)
class ReadOptions:
    """Answers for files that are ambiguous.

    Attributes:
        nifti_form: "sform" or "qform", the one to trust where they disagree.
        series: The numbers of the DICOM series to read.
        pixel_size: That of a picture, in mm.
        slices_are_frames: The third axis of a 3D file is time.
        spacing: The image's true voxel size along (i, j, k) in mm, where its header is wrong.
        by_index: Labels of the image's size lie on it voxel for voxel, whatever their header says.
    """

    nifti_form: str | None = None
    series: tuple[int, ...] = ()
    pixel_size: float | None = None
    slices_are_frames: bool = False
    spacing: tuple[float, ...] | None = None
    by_index: bool = False


def read_image(path: Path, options: ReadOptions | None = None, hints: StackHints | None = None) -> Volume:
    """`hints` help to choose among the stacks of a DICOM study."""
    options = options or ReadOptions()
    volume = _read(path, options, "image", hints=hints)
    if volume.segments:
        raise InputError(f"{path} is a segmentation, not an image. Give the image first and the strokes second.")
    return with_given_spacing(volume, path, options)


def with_given_spacing(volume: Volume, path: Path, options: ReadOptions) -> Volume:
    if options.pixel_size is not None:
        if volume.grid.placed:
            raise InputError(f"{path} has a spacing of its own. Use --pixel-size for pictures only, or else --spacing.")
        matrix = np.diag([options.pixel_size, options.pixel_size, 1.0, 1.0])
        volume = replace(volume, grid=replace(volume.grid, matrix=matrix))
    if options.spacing is not None:
        notes = tuple(note for note in volume.notes if "--spacing" not in note)
        volume = replace(volume, grid=replace(volume.grid, voxel_size=options.spacing[::-1]), notes=notes)
    return volume


def read_strokes(path: Path, options: ReadOptions | None = None, image: Volume | None = None) -> Volume:
    """A DICOM SEG is read onto the slices and frames of `image`, where it lies on them."""
    return _read(path, options or ReadOptions(), "strokes", image=image)


def read_start(path: Path, options: ReadOptions | None = None, image: Volume | None = None) -> Volume:
    """A segmentation to correct. Unlike strokes, it may have a channel for each class, and colours mean no roles."""
    return _read(path, options or ReadOptions(), "start", image=image)


def files_of(path: Path) -> list[Path]:
    """All files that reading `path` may open. No voxels are read."""
    name = "" if path.is_dir() else path.name.lower()
    with contextlib.suppress(Exception):  # Reading it will say what is wrong.
        if name.endswith(_NRRD):
            from . import nrrd

            return [path, *nrrd.read_header(path).files]
        if name.endswith(_METAIMAGE):
            from . import metaimage

            return [path, *metaimage.read_header(path)[1]]
        if name.endswith(_NIFTI):
            from . import nifti

            return list(nifti.pair_of(path))
        from . import dicom

        return list(dicom.files_below(path))
    return [path]


def _read(
    path: Path, options: ReadOptions, kind: _Kind, *, hints: StackHints | None = None, image: Volume | None = None
) -> Volume:
    try:
        if not path.exists():
            raise InputError("There is no such file or folder. Check the path.")
        volume = None if path.is_dir() else _by_ending(path, options, kind)
        volume = volume or _dicom(path, options, kind != "image", hints, image)
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}:\n  {error.filename}") from error
    except Exception as error:  # Each library has its own kinds of error for a broken file.
        if isinstance(error, MemoryError | ImportError) or is_system_fault(error):
            raise
        raise InputError(
            f"Cannot read {path}: It is truncated or damaged, or not in the format that its ending names. "
            f"Copy or export it again.\n  ({type(error).__name__}: {error})"
        ) from error
    voxels = volume.voxels.astype(volume.voxels.dtype.newbyteorder("="), order="C", copy=False)
    times = volume.times_ms or volume.timeline.times_ms
    times = times if len(times) == len(voxels) and not volume.segments else ()
    return replace(volume, voxels=voxels, sources=(path, *volume.sources), times_ms=times)


def _by_ending(path: Path, options: ReadOptions, kind: _Kind) -> Volume | None:
    """Each format's library takes a while to import, so only the one that is needed is."""
    name, is_start = path.name.lower(), kind == "start"
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM" and not name.endswith(_PICTURES):  # Some scanners end them in .img.
            return None
    if name.endswith(_NIFTI):
        from . import nifti

        return nifti.read(path, options.nifti_form, classes=is_start)
    if name.endswith(_NRRD):
        from . import nrrd

        return nrrd.read(path, classes=is_start)
    if name.endswith(_METAIMAGE):
        from . import metaimage

        return metaimage.read(path, classes=is_start)
    if name.endswith(_PICTURES):
        from . import bitmap

        if kind != "image" and name.endswith((".jpg", ".jpeg")):
            raise InputError("JPEG blurs strokes and labels. Save them as PNG.")
        try:
            return bitmap.read_strokes(path) if kind == "strokes" else bitmap.read_image(path, indices=is_start)
        except bitmap.SeveralPages:
            if name.endswith(".png"):
                raise
    if ending := next((ending for ending in (*_OTHERS, *_PICTURES, *_FREESURFER) if name.endswith(ending)), None):
        from . import other_formats

        return other_formats.read_freesurfer(path) if ending in _FREESURFER else other_formats.read(path, ending)
    if advice := next((advice for endings, advice in _ADVICE.items() if name.endswith(endings)), None):
        raise InputError(advice)
    return None


def _dicom(path: Path, options: ReadOptions, labels: bool, hints: StackHints | None, image: Volume | None) -> Volume:
    from . import dicom

    if path.is_file() and not path.name.lower().endswith((".dcm", "dicomdir")) and not dicom.is_dicom(path):
        raise InputError("Its format is not known. Give NRRD, NIfTI, MetaImage, DICOM, PNG or TIFF.")
    contents = dicom.scan(path)
    if labels and contents.segmentations:
        from .dicom import segmentation

        return segmentation.read(contents.segmentations, image)
    if labels and path.is_dir() and not contents.files:
        raise InputError("It is a folder without DICOM files. Give one file that holds all the labels.")
    return dicom.read(path, () if labels else options.series, hints, contents)
