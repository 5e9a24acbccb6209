"""Open an image or strokes in any supported format, and say what is wrong if that fails."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..solver.errors import InputError
from .volume import Volume

_FORMATS = "NRRD, NIfTI (.nii, .nii.gz), MetaImage (.mha, .mhd), PNG, TIFF or DICOM"


@dataclass(frozen=True)
class ReadOptions:
    """Answers for files that are ambiguous.

    Attributes:
        nifti_form: "sform" or "qform", the one to trust where they disagree.
        series: The numbers of the DICOM series to read.
        pixel_size: That of a PNG or TIFF image, in mm.
        slices_are_frames: The third axis of a 3D file is time.
    """

    nifti_form: str | None = None
    series: tuple[int, ...] = ()
    pixel_size: float | None = None
    slices_are_frames: bool = False


def read_image(path: Path, options: ReadOptions | None = None) -> Volume:
    options = options or ReadOptions()
    volume = _read(path, options, strokes=False)
    if volume.segments:
        raise InputError(f"{path} is a segmentation, not an image. Give the image first and the strokes second.")
    if options.pixel_size is not None:
        if volume.grid.placed:
            raise InputError(f"{path} has a spacing of its own. Use --pixel-size for PNG and TIFF images only.")
        matrix = np.diag([options.pixel_size, options.pixel_size, 1.0, 1.0])
        volume = replace(volume, grid=replace(volume.grid, matrix=matrix))
    return volume


def read_strokes(path: Path, options: ReadOptions | None = None) -> Volume:
    return _read(path, options or ReadOptions(), strokes=True)


def _read(path: Path, options: ReadOptions, strokes: bool) -> Volume:
    try:
        if not path.exists():
            raise InputError("There is no such file or folder. Check the path.")
        volume = _dispatch(path, options, strokes)
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}:\n  {error.filename}") from error
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # Each library has its own kinds of error for a broken file.
        raise InputError(
            f"Cannot read {path}: It is truncated or damaged, or not in the format that its ending names. "
            f"Copy or export it again.\n  ({type(error).__name__}: {error})"
        ) from error
    voxels = volume.voxels.astype(volume.voxels.dtype.newbyteorder("="), order="C", copy=False)
    return replace(volume, voxels=voxels, sources=(path, *volume.sources))


def _dispatch(path: Path, options: ReadOptions, strokes: bool) -> Volume:
    """Each format's library takes a while to import, so only the one that is needed is."""
    name = "" if path.is_dir() else path.name.lower()
    if name.endswith((".nii", ".nii.gz")):
        from . import nifti

        return nifti.read(path, options.nifti_form)
    if name.endswith((".nrrd", ".nhdr")):
        from . import nrrd

        return nrrd.read(path)
    if name.endswith((".mha", ".mhd")):
        from . import metaimage

        return metaimage.read(path)
    if name.endswith((".png", ".tif", ".tiff")):
        from . import bitmap

        return bitmap.read_strokes(path) if strokes else bitmap.read_image(path)

    from . import dicom, dicom_planes

    if name and not name.endswith(".dcm") and not dicom_planes.is_dicom(path):
        raise InputError(f"Its format is not known. Give {_FORMATS}.")
    return dicom.read(path, () if strokes else options.series)
