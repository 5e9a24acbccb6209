"""The pixels of DICOM images."""

from __future__ import annotations

import functools
import hashlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pydicom

from ...solver.errors import InputError
from .. import itk
from .folder import damaged
from .planes import Plane
from .stacks import grouped

_GREY_TOLERANCE = 0.06
"""How far the channels of a grey pixel differ after JPEG, as a share of the brightest value."""
_MAX_COLOURED = 0.05
"""The share of the pixels that an ECG trace and annotations take."""


def read_pixels(planes: Sequence[Plane]) -> np.ndarray:
    """The rescaled pixels [n, j, i] of planes that have one size."""
    voxels = np.empty((len(planes), *planes[0].shape), np.float32)
    for indices in grouped(range(len(planes)), lambda index: planes[index].path):
        file = planes[indices[0]].path
        try:
            pixels, rescaled = _decode(file)
            frames = pixels.reshape(-1, *planes[0].shape)
            for index in indices:
                slope, intercept = (1.0, 0.0) if rescaled else planes[index].rescale
                voxels[index] = frames[planes[index].frame] * slope + intercept
        except (MemoryError, InputError):
            raise
        except Exception as error:
            raise damaged(file) from error
    return voxels


def without_copies(planes: Sequence[Plane]) -> list[Plane]:
    """A second export may have new UIDs and numbers, so a copy is known by its place, its time and its pixels."""

    @functools.cache
    def digests(file: Path) -> list[bytes] | None:
        try:
            pixels = _decode(file)[0]
        except Exception:
            return None
        return [hashlib.sha256(frame.astype("f4")).digest() for frame in pixels.reshape(-1, *pixels.shape[-2:])]

    marks = Counter(number for number, _ in {(plane.series_number, plane.phases) for plane in planes})
    sizes = Counter(plane.series_number for plane in planes)

    def rank(plane: Plane) -> tuple[object, ...]:
        """The copy in the most complete series is the one to keep."""
        number = plane.series_number
        return plane.is_derived, -marks[number], -sizes[number], number or 0, plane.series

    def place_and_time(plane: Plane) -> tuple[object, ...]:
        return plane.shape, *plane.position.round(2), *plane.axes.round(3).ravel(), plane.phases[:5], plane.is_magnitude

    kept = []
    for group in grouped(sorted(planes, key=rank), place_and_time):
        distinct: dict[tuple[bytes, int], Plane] = {}
        numbered: dict[tuple[bytes, int | None], dict[object, int]] = {}
        for plane in group if len(group) > 1 else ():
            if not plane.is_damaged and (known := digests(plane.path)):
                # Where only their numbers order the phases, two blank images of one series are no copies.
                twins = numbered.setdefault((known[plane.frame], plane.series_number), {})
                twin = twins.setdefault(plane.order[:2], len(twins)) if marks[plane.series_number] == 1 else 0
                distinct.setdefault((known[plane.frame], twin), plane)
        kept += list(distinct.values()) or group[:1]
    return kept


def _decode(file: Path) -> tuple[np.ndarray, bool]:
    """A file's pixels, and whether they have been rescaled."""
    dataset = pydicom.dcmread(file, force=True)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
    try:
        return _grey(dataset.pixel_array, dataset), False
    except (RuntimeError, NotImplementedError):
        if not syntax.is_compressed:
            raise
    with itk.scratch() as folder:  # ITK's GDCM has the lossless JPEG decoders that pydicom lacks.
        return itk.read(itk.link(file, folder / "image.dcm"), "GDCMImageIO").voxels, True


def _grey(pixels: np.ndarray, dataset: pydicom.Dataset) -> np.ndarray:
    """Ultrasound scanners store grey pictures in RGB, or as indices into a palette."""
    kind = dataset.get("PhotometricInterpretation", "")
    colours = getattr(pydicom, "pixels", None) or pydicom.pixel_data_handlers  # Slicer may ship pydicom 2.
    if kind == "PALETTE COLOR":
        pixels = colours.apply_color_lut(pixels, dataset)[..., :3]
    elif kind.startswith("YBR_FULL") and not hasattr(pydicom, "pixels"):
        pixels = colours.convert_color_space(pixels, kind, "RGB")
    elif dataset.get("SamplesPerPixel", 1) == 1:
        return pixels
    tops = [region.get("RegionLocationMinY0") or 0 for region in dataset.get("SequenceOfUltrasoundRegions") or ()]
    below_banner = pixels[..., min(min(tops, default=0), dataset.Rows // 2) :, :, :]
    if (np.ptp(below_banner, axis=-1) > _GREY_TOLERANCE * pixels.max()).mean() > _MAX_COLOURED:
        raise InputError("It is in colour or has a coloured palette, as for Doppler. Export it in grey levels.")
    return pixels[..., 1]
