"""NRRD, with Slicer's sequences (.seq.nrrd) and segmentations (.seg.nrrd)."""

from __future__ import annotations

import gzip
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import nrrd
import numpy as np
from scipy import ndimage

from ..structures import Structure, contrast_colour
from .volume import RAS_TO_LPS, Grid, Segment, Volume, affine, colour_error, shape_of

Header = dict[str, Any]

_SPATIAL_KINDS = ("domain", "space", "???", "none")
_FRAME_KINDS = (*_SPATIAL_KINDS, "list", "time", "vector")
_MM_PER_UNIT = {"m": 1000.0, "cm": 10.0, "um": 0.001, "µm": 0.001, "micron": 0.001, "microns": 0.001}
_MAX_HEADER_LINE = 1 << 24
_ROLE_TAG = "CLSM.Role.v1"


def read(path: Path) -> Volume:
    with path.open("rb") as file:
        header = nrrd.read_header(_lines(file))
        order = _axis_order(header)
        shape = shape_of(header["sizes"][order])
        grid = Grid(shape[1:], _matrix(header, order[:3]))
        voxels = nrrd.read_data(header, file, str(path)).transpose(order).T.reshape(shape)
    detached = header.get("data file", header.get("datafile"))
    return Volume(voxels, grid, tuple(_segments(header)), (path.parent / detached,) if detached else ())


def _lines(file: BinaryIO) -> Iterator[str]:
    """pynrrd would drop the accents from segment names if it decoded the header itself."""
    while line := file.readline(_MAX_HEADER_LINE):
        try:
            yield line.decode()
        except UnicodeDecodeError:
            yield line.decode("cp1252", "replace")  # Slicer on Windows before version 5.


def _axis_order(header: Header) -> list[int]:
    """The file's axes in the order (i, j, k, n). Slicer has put the frames or layers both first and last."""
    axes = list(range(len(header["sizes"])))
    kinds = header.get("kinds", ["domain"] * len(axes))
    steps = header.get("space directions", np.zeros((len(axes), 1)))
    extra = [axis for axis in axes if kinds[axis].lower() not in _SPATIAL_KINDS or np.isnan(steps[axis]).all()]
    for axis in extra:
        kind = kinds[axis].lower()
        if kind not in _FRAME_KINDS or (
            kind == "vector" and header["sizes"][axis] <= 4 and "Segment0_ID" not in header
        ):
            raise colour_error()
    if extra and len(axes) - len(extra) == 2:  # A sequence of 2D images gets a k axis.
        header["dimension"] += 1
        header["sizes"] = np.append(header["sizes"], 1)
        axes.append(len(axes))
    return [axis for axis in axes if axis not in extra] + extra


def _matrix(header: Header, axes: list[int]) -> np.ndarray:
    if "space directions" in header:
        steps = header["space directions"]
        matrix = affine([steps[axis][:3] for axis in axes if axis < len(steps)], header.get("space origin", [0])[:3])
    else:
        spacings = header.get("spacings", [1.0] * len(header["sizes"]))
        matrix = affine(np.diag([spacings[axis] for axis in axes if axis < len(spacings)]), [0])
    matrix[:3] *= _MM_PER_UNIT.get(header.get("space units", ["mm"])[0], 1.0)

    if "Segmentation_Extent" in header:  # Until 2016: RAS, and the origin of the grid before it was cropped.
        matrix[:, 3] = matrix @ [*map(int, header["Segmentation_Extent"].split()[::2]), 1]
        return RAS_TO_LPS @ matrix
    space = header.get("space", "").lower()
    if space.startswith(("right-anterior", "ras")):
        return RAS_TO_LPS @ matrix
    if space.startswith(("left-anterior", "las")):
        return np.diag([1.0, -1.0, 1.0, 1.0]) @ matrix
    return matrix


def _segments(header: Header) -> Iterator[Segment]:
    for index in itertools.count():
        prefix = f"Segment{index}_"
        fields = {key.removeprefix(prefix): _unescape(text) for key, text in header.items() if key.startswith(prefix)}
        if "ID" not in fields and "Name" not in fields:
            return
        colour = [float(part) for part in fields.get("Color", fields.get("DefaultColor", "")).split()[:3]]
        red, green, blue = np.clip(colour, 0, 1).tolist() if len(colour) == 3 else contrast_colour(index + 1)
        tags = dict(tag.split(":", 1) for tag in fields.get("Tags", "").split("|") if ":" in tag)
        name = fields.get("Name") or fields.get("ID", "")
        structure = Structure(name, (red, green, blue), tags.get("TerminologyEntry", Structure.terminology))
        # Before segments could share a layer, each had its own and no label value.
        value = int(fields["LabelValue"]) if "LabelValue" in fields else None
        yield Segment(structure, value, int(fields.get("Layer", index)), fields.get("ID", ""), tags.get(_ROLE_TAG, ""))


def _unescape(text: str) -> str:
    return re.sub(r"\\([n\\])", lambda match: "\n" if match[1] == "n" else "\\", text)


def _escape(text: str) -> str:
    return re.sub(r"[\x00-\x1f]", " ", text.replace("\\", "\\\\").replace("\n", "\\n"))


def encode(volume: Volume, segmentation: bool) -> bytes:
    """A volume, a sequence or, with `segmentation`, one layer of segments. pynrrd cannot write accented names."""
    frames, matrix = len(volume.voxels), volume.grid.matrix
    # Frames come first: every release of Slicer reads that order.
    voxels = np.moveaxis(volume.voxels, 0, -1) if frames > 1 else volume.voxels[0]
    lines = [
        "NRRD0005",
        f"type: {'float' if voxels.dtype == np.float32 else voxels.dtype.name}",
        f"dimension: {voxels.ndim}",
        "space: left-posterior-superior",
        f"sizes: {_words(voxels.shape[::-1])}",
        f"space directions: {'none ' * (frames > 1)}{_words(_vector(axis) for axis in matrix[:3, :3].T)}",
        f"kinds: {'list ' * (frames > 1)}domain domain domain",
        "endian: little",
        "encoding: gzip",
        f"space origin: {_vector(matrix[:3, 3])}",
    ]
    if frames > 1:
        lines += [
            'labels: "frame" "" "" ""',
            "DataNodeClassName:=vtkMRMLLabelMapVolumeNode",
            "axis 0 index type:=numeric",
            f"axis 0 index values:={_words(range(frames))}",
        ]
    if segmentation:
        lines += [f"{key}:={_escape(text)}" for key, text in _segmentation_fields(volume)]
    content = voxels.astype(voxels.dtype.newbyteorder("<"), copy=False).tobytes()
    return "\n".join([*lines, "", ""]).encode(errors="replace") + gzip.compress(content, compresslevel=6, mtime=0)


def _segmentation_fields(volume: Volume) -> Iterator[tuple[str, str]]:
    for index, segment in enumerate(volume.segments):
        boxes = ndimage.find_objects((volume.voxels[0] == segment.value).view(np.uint8))
        extent = [end for side in boxes[0][::-1] for end in (side.start, side.stop - 1)] if boxes else [0, -1] * 3
        fields = {
            "ID": f"Segment_{segment.value}",
            "Name": segment.structure.name,
            "NameAutoGenerated": "0",
            "Color": _words(f"{part:.6f}" for part in segment.structure.colour),
            "ColorAutoGenerated": "0",
            "LabelValue": str(segment.value),
            "Layer": "0",
            "Extent": _words(extent),
            "Tags": f"TerminologyEntry:{segment.structure.terminology}|",
        }
        yield from ((f"Segment{index}_{key}", text) for key, text in fields.items())
    whole = [end for size in volume.grid.shape[::-1] for end in (0, size - 1)]
    geometry = "".join(f"{number};" for number in [*(RAS_TO_LPS @ volume.grid.matrix).ravel().tolist(), *whole])
    yield "Segmentation_ContainedRepresentationNames", "Binary labelmap|"
    yield "Segmentation_ConversionParameters", f"Reference image geometry|{geometry}|The grid of the segmented image.&"
    yield "Segmentation_MasterRepresentation", "Binary labelmap"
    yield "Segmentation_ReferenceImageExtentOffset", "0 0 0"


def _words(items: Iterable[object]) -> str:
    return " ".join(map(str, items))


def _vector(numbers: np.ndarray) -> str:
    return f"({','.join(map(repr, numbers.tolist()))})"
