"""2D pictures: grey images, label maps, and strokes in the paper's colours."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin
from scipy import ndimage

from ..solver.errors import InputError
from ..structures import INITIAL_CONTOUR, INSIDE_STROKES, OUTSIDE_STROKES
from .volume import Grid, Segment, Volume, colour_error, shape_of

_FORMATS = ("PNG", "TIFF", "BMP", "JPEG")
_HUES = ((INSIDE_STROKES, 230), (OUTSIDE_STROKES, 0), (INITIAL_CONTOUR, 120))
_HUE_TOLERANCE = 40  # In degrees. Paint programs' palettes have no pure colours.
_MIN_CHROMA = 0.35  # The paler rim of a soft brush is not part of the stroke.
_GREY_TOLERANCE = 3


class SeveralPages(InputError):
    """The file is no single picture."""


def read_image(path: Path, *, indices: bool = False) -> Volume:
    """With `indices`, a picture with a palette gives its indices, which are a label map's values."""
    pixels = _pixels(path, indices)
    if pixels.ndim == 3:
        if np.ptp(pixels[..., :3], axis=-1).max() > _GREY_TOLERANCE:
            raise colour_error()
        pixels = pixels[..., 1]
    return Volume(pixels[None, None], _grid(pixels))


def read_strokes(path: Path) -> Volume:
    """Colours are strokes, whether on a copy of the image or on a plain or transparent ground. Grey is a label map."""
    pixels = _pixels(path)
    if pixels.ndim == 2:
        return Volume(pixels[None, None], _grid(pixels))
    coloured = np.ptp(pixels[..., :3], axis=-1) / 255 * (pixels[..., 3] / 255) >= _MIN_CHROMA
    if not coloured.any():
        raise InputError("It has no coloured strokes. Paint blue inside, red outside and green for an initial contour.")
    hue = np.asarray(Image.fromarray(pixels[..., :3]).convert("HSV"))[..., 0] * (360 / 255)
    inside, outside, green = (
        coloured & (abs((hue - centre + 180) % 360 - 180) <= _HUE_TOLERANCE) for _, centre in _HUES
    )
    # Where two strokes meet, their colours blend.
    strange = coloured & ~ndimage.binary_dilation(inside | outside | green, iterations=3)
    if strange.any():
        y, x = np.argwhere(strange)[0]
        raise InputError(
            f"It has a stroke in the colour {tuple(pixels[y, x, :3].tolist())} at x = {x}, y = {y}. "
            "Paint blue inside, red outside and green for an initial contour."
        )
    layers = np.stack([inside * 1, outside * 2, _filled(green, inside | outside) * 3]).astype(np.uint8)
    segments = tuple(Segment(structure, layer + 1, layer) for layer, (structure, _) in enumerate(_HUES))
    return Volume(layers[:, None], _grid(pixels), segments)


def _filled(green: np.ndarray, other_strokes: np.ndarray) -> np.ndarray:
    """The area of a green outline or patch. Other strokes may cross the outline."""
    if not green.any():
        return green
    crossings = other_strokes & ndimage.binary_dilation(green, iterations=8)
    sealed = ndimage.binary_dilation(green | crossings, np.ones((3, 3)))
    enclosed = ndimage.binary_dilation(ndimage.binary_fill_holes(sealed) & ~sealed, np.ones((3, 3)))
    area = green | enclosed
    area = ndimage.binary_fill_holes(area | (crossings & ndimage.binary_dilation(enclosed, iterations=2)))
    if not enclosed.any() and area.sum() > 20 * ndimage.distance_transform_edt(area).max() ** 2:
        raise InputError("Its green initial contour is not closed. Close the outline, or fill the area.")
    return area


def _pixels(path: Path, indices: bool = False) -> np.ndarray:
    """Grey levels [j, i], or RGBA [j, i, 4]."""
    try:
        picture = Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError as error:
        raise InputError("Its header claims a size past the limit. Crop it to the region of interest.") from error
    with picture:
        shape_of(picture.size)
        if getattr(picture, "n_frames", 1) > 1 and picture.format != "MPO":
            raise SeveralPages("It is an animation. Save its pictures as a NRRD or NIfTI file.")
        grey = picture.mode in ("1", "L", "I", "F") or picture.mode.startswith("I;")
        return np.array(picture if grey or (indices and picture.mode == "P") else picture.convert("RGBA"))


def _grid(pixels: np.ndarray) -> Grid:
    return Grid((1, *pixels.shape[:2]), np.eye(4), placed=False, has_thickness=False)


def encode(volume: Volume, file_format: str) -> bytes:
    """One slice of labels. A lone object is white, so that it shows in a picture viewer."""
    labels = volume.voxels[0, 0]
    if len(volume.segments) == 1:
        labels = (labels > 0).astype(np.uint8) * 255
    if labels.max() > np.iinfo(np.uint16).max:
        raise InputError("A picture cannot hold label values above 65535. Write NRRD or NIfTI.")
    content = io.BytesIO()
    text = PngImagePlugin.PngInfo()
    text.add_text("Description", volume.remark)
    remark = {"pnginfo": text, "description": volume.remark} if volume.remark else {}
    Image.fromarray(labels.astype(np.uint8 if labels.max() < 256 else np.uint16)).save(content, file_format, **remark)
    return content.getvalue()
