"""The command line's inputs: all that `formats` reads, and also pictures, FreeSurfer files and other tools' labels."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..solver.errors import InputError
from . import masks, metaimage, nifti, nrrd
from .formats import METAIMAGE, NIFTI, NRRD, TIFF_STACK_NOTE, explained, read_file, read_volume
from .payload import opened, payload
from .volume import RAS_TO_LPS, Grid, StackHints, Volume, colour_error, shape_of

_PICTURES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg")
_FREESURFER = (".mgz", ".mgh", ".mgh.gz")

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
    is_sized = options.pixel_size is not None or options.spacing is not None
    volume = _read(path, options, "image", hints=replace(hints or StackHints(), sized=is_sized))
    if volume.segments:
        raise InputError(f"{path} is a segmentation, not an image. Give the image first and the strokes second.")
    return with_given_spacing(volume, path, options)


def with_given_spacing(volume: Volume, path: Path, options: ReadOptions) -> Volume:
    if options.pixel_size is not None:
        if volume.grid.placed:
            raise InputError(f"{path} has a spacing of its own. Use --pixel-size for pictures only, or else --spacing.")
        matrix = np.diag([options.pixel_size, options.pixel_size, 1.0, 1.0])
        notes = tuple(note for note in volume.notes if "--pixel-size" not in note)
        volume = replace(volume, grid=replace(volume.grid, matrix=matrix), notes=notes)
    if options.spacing is not None:
        notes = tuple(note for note in volume.notes if "--spacing" not in note)
        grid = replace(volume.grid, voxel_size=options.spacing[::-1], has_thickness=True)
        volume = replace(volume, grid=grid, notes=notes)
    return volume


def read_strokes(path: Path, options: ReadOptions | None = None, image: Volume | None = None) -> Volume:
    """A DICOM SEG or RTSTRUCT is read onto the slices and frames of `image`, where it lies on them."""
    return _read(path, options or ReadOptions(), "strokes", image=image)


def read_start(path: Path, options: ReadOptions | None = None, image: Volume | None = None) -> Volume:
    """A segmentation to correct. Unlike strokes, it may have a channel for each class, and colours mean no roles."""
    return _read(path, options or ReadOptions(), "start", image=image)


def files_of(path: Path) -> list[Path]:
    """All files that reading `path` may open. No voxels are read."""
    name = "" if path.is_dir() else path.name.lower()
    with contextlib.suppress(Exception):  # Reading it will say what is wrong.
        if name.endswith(NRRD):
            return [path, *nrrd.read_header(path).files]
        if name.endswith(METAIMAGE):
            return [path, *metaimage.read_header(path)[1]]
        if name.endswith(NIFTI):
            return list(nifti.pair_of(path))
        from . import dicom

        return list(dicom.files_below(path))
    return [path]


def _read(
    path: Path, options: ReadOptions, kind: _Kind, *, hints: StackHints | None = None, image: Volume | None = None
) -> Volume:
    name = "" if path.is_dir() else path.name.lower()
    with explained(path):
        if not path.exists():
            raise InputError("There is no such file or folder. Check the path.")
        if name.endswith(_PICTURES) and (picture := _picture(path, kind)):
            volume = picture
        elif name.endswith(_FREESURFER):
            volume = _freesurfer(path)
        elif kind == "image":
            volume = read_volume(path, options.series, hints, options.nifti_form)
        else:
            volume = read_file(path, options.nifti_form, classes=kind == "start") or _labels(path, options, image)
    voxels = volume.voxels.astype(volume.voxels.dtype.newbyteorder("="), order="C", copy=False)
    return replace(volume, voxels=voxels, sources=(path, *volume.sources))


def _picture(path: Path, kind: _Kind) -> Volume | None:
    """None for a TIFF stack."""
    from PIL import UnidentifiedImageError

    from . import bitmap

    if kind != "image" and path.suffix.lower() in (".jpg", ".jpeg"):
        raise InputError("JPEG blurs strokes and labels. Save them as PNG.")
    try:
        return bitmap.read_strokes(path) if kind == "strokes" else bitmap.read_image(path, indices=kind == "start")
    except bitmap.SeveralPages:
        if path.suffix.lower() == ".png":
            raise
        return None
    except UnidentifiedImageError:
        import tifffile  # Neither Pillow nor ITK reads 64-bit samples, in which NumPy keeps labels.

        with tifffile.TiffFile(path) as file:
            if "S" in file.series[0].axes:
                raise colour_error() from None
            shape = shape_of(file.series[0].shape[::-1])
            is_volume = kind == "image" and shape[1] > 1
            grid = Grid(shape[1:], np.eye(4), placed=is_volume, has_thickness=is_volume)
            return Volume(file.asarray().reshape(shape), grid, notes=(TIFF_STACK_NOTE,) * is_volume)


def _freesurfer(path: Path) -> Volume:
    """SimpleITK lacks Slicer's reader for these."""
    from nibabel.freesurfer.mghformat import MGHHeader

    with opened(path) as stream:
        header = MGHHeader(stream.read(90) + bytes(20))
    shape, dtype = shape_of(header.get_data_shape()), header.get_data_dtype()
    voxels = payload(path, header.get_data_offset(), shape, dtype, spare=1 << 24)  # Tags follow the voxels.
    return Volume(voxels, Grid(shape[1:], RAS_TO_LPS @ header.get_affine()))


def _labels(path: Path, options: ReadOptions, image: Volume | None) -> Volume:
    """Labels in DICOM, or in a folder with a mask for each organ."""
    from . import dicom
    from .dicom import segmentation, structure_set

    contents = dicom.scan(path)
    if len(kinds := contents.segmentations + contents.structure_sets) > max(len(contents.segmentations), 1):
        raise InputError(f"It holds {len(kinds)} RTSTRUCT or SEG files. Give the one that you mean.")
    if contents.segmentations:
        return segmentation.read(contents.segmentations, image)
    if contents.structure_sets:
        return structure_set.read(contents.structure_sets[0], image)
    if path.is_dir() and not contents.files:
        return masks.read_folder(path, options.nifti_form)
    return dicom.read(path, contents=contents)
