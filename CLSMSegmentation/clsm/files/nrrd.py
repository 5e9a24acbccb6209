"""NRRD, with Slicer's sequences (.seq.nrrd).

ITK reads the voxels and the geometry. It is handed a header that spells out which axis holds the frames or layers, as
it refuses most of the ways in which files say so.
"""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

import numpy as np

from . import itk, segments
from .payload import check_payload, data_files, inflate
from .volume import RAS_TO_LPS, Grid, Timeline, Volume, affine, colour_error, shape_of

_SPATIAL_KINDS = ("domain", "space", "???", "none")
_TIME_KINDS = ("domain", "time")
"""Layers are a list or a vector. MITK gives the time steps of its labels one of these kinds."""
_FRAME_KINDS = (*_SPATIAL_KINDS, "list", "time", "vector", "scalar", "stub")
_PER_AXIS = {"sizes": "1", "spacings": "nan", "axismins": "nan", "axismaxs": "nan", "centers": "???"}
_COMPRESSIONS = {"gz": "zlib", "gzip": "zlib", "bz2": "bzip2", "bzip2": "bzip2"}
_BYTES = {"char|8": 1, "short|16": 2, "double|long ?long|64": 8, "": 4}
_MM_PER_UNIT = {"m|met(er|re)s?": 1e3, "cm|centimet(er|re)s?": 10.0, "[uµμ]m|microns?|micromet(er|re)s?": 1e-3}
_USUAL_VOXEL_MM = (0.02, 50)
_MAX_LINE = 1 << 24


@dataclass(frozen=True)
class Header:
    """Field names are in lower case without spaces. `keys` are the free "key:=value" lines."""

    fields: dict[str, str]
    keys: dict[str, str]
    files: list[Path]
    lines_before_data: int

    def per_axis(self, name: str) -> list[str]:
        return re.findall(r'\([^)]*\)|"(?:\\.|[^"\\])*"|\S+', self.fields.get(name, ""))

    def texts(self, name: str) -> list[str]:
        return [word.removeprefix('"').removesuffix('"').replace('\\"', '"') for word in self.per_axis(name)]


def _open_lines(path: Path) -> TextIO:
    """Lines may end as on any system, and each character stands for one byte."""
    return path.open(encoding="latin-1", newline="")


def read_header(path: Path) -> Header:
    fields: dict[str, str] = {}
    keys, listed = {}, []
    with _open_lines(path) as file:
        if not file.readline(80).startswith("NRRD"):
            raise ValueError("no NRRD header")
        count = 2
        while (raw := file.readline(_MAX_LINE).encode("latin-1").rstrip(b"\r\n")).strip():
            count += 1
            try:
                line = raw.decode()
            except UnicodeDecodeError:
                line = raw.decode("cp1252", "replace")  # Slicer on Windows before version 5.
            if fields.get("datafile", "").startswith("LIST"):
                listed.append(line)
            elif not line.startswith("#"):
                # A key may hold colons, as in "type:scanner:=x".
                name, mark, text = re.split("(:=|: )" if ":=" in line else "(:)", line, maxsplit=1)
                if mark == ":=":
                    keys[name] = re.sub(r"\\([n\\])", lambda match: "\n" if match[1] == "n" else "\\", text.strip())
                else:
                    fields[name.lower().replace(" ", "").replace("centerings", "centers")] = text.strip()
    skip = int(fields.get("lineskip", 0))
    if "datafile" not in fields:
        return Header(fields, keys, [path], count + skip)
    return Header(fields, keys, data_files(path.parent, fields["datafile"], listed, 1), skip)


def read(path: Path, *, classes: bool = False) -> Volume:
    """With `classes`, a few values a voxel are no colour."""
    header = read_header(path)
    sizes = [int(size) for size in header.per_axis("sizes")]
    named = segments.from_keys(header.keys) or segments.from_mitk(header.keys)
    extra = _frame_axes(header, sizes, classes or bool(named))
    spatial = [size for axis, size in enumerate(sizes) if axis not in extra]
    shape_of([*spatial, *[1] * (len(spatial) == 2), *sorted((sizes[axis] for axis in extra), reverse=True)])
    with itk.scratch() as folder:
        fields = _layout(header, sizes, extra) | _linked_data(header, math.prod(sizes), folder)
        lines = "".join(f"{name}: {text}\n" for name, text in fields.items())
        (folder / "image.nhdr").write_text(f"NRRD0005\n{lines}", "ascii", "replace")
        volume = itk.read(folder / "image.nhdr", "NrrdImageIO", channels_are_frames=True)

    if extra == [3] and header.fields.get("kinds", "").endswith(_TIME_KINDS) and not any(s.layer for s in named):
        named = tuple(replace(each, layer=n, frame=n) for n in range(len(volume.voxels)) for each in named)
    grid = replace(volume.grid, has_thickness=len(spatial) > 2)
    if "Segmentation_Extent" in header.keys:  # Until 2016: RAS, and the origin of the grid before it was cropped.
        matrix = grid.matrix.copy()
        matrix[:, 3] = matrix @ [*map(int, header.keys["Segmentation_Extent"].split()[::2]), 1]
        grid = replace(grid, matrix=RAS_TO_LPS @ matrix)
    grid, notes = _with_unit(grid, next(iter(header.texts("spaceunits") or header.texts("units")), ""))
    timeline = _timeline(header, max(extra, key=sizes.__getitem__, default=0))
    return Volume(volume.voxels, grid, named, tuple(header.files), notes, timeline).with_keys(header.keys)


def _frame_axes(header: Header, sizes: list[int], classes: bool) -> list[int]:
    """Slicer has put the frames or layers both first and last."""
    kinds = [kind.lower() for kind in header.per_axis("kinds")] or ["domain"] * len(sizes)
    steps = header.per_axis("spacedirections") or [""] * len(sizes)
    extra = [axis for axis, kind in enumerate(kinds) if kind not in _SPATIAL_KINDS or steps[axis].lower() == "none"]
    is_slicer_s = any(key.endswith(" index values") for key in header.keys)
    for axis in extra:
        is_colour = kinds[axis] == "vector" and 1 < sizes[axis] <= itk.MAX_CHANNELS and not (is_slicer_s or classes)
        if is_colour or kinds[axis] not in _FRAME_KINDS:
            raise colour_error()
    return extra + [axis for axis in range(len(sizes)) if axis not in extra][3:]


def _layout(header: Header, sizes: list[int], extra: list[int]) -> dict[str, str]:
    """The fields for three axes in space and at most one list."""
    axes = [axis for axis, size in enumerate(sizes) if axis not in extra or size > 1]
    is_flat = len(sizes) - len(extra) == 2
    kinds = ["list" if axis in extra else "domain" for axis in axes] + ["domain"] * is_flat
    fields = {"type": header.fields["type"], "dimension": str(len(kinds))}
    steps = header.per_axis("spacedirections")
    if not steps and {"space", "spaceorigin"} & header.fields.keys():  # ITK refuses these beside plain spacings.
        lengths = np.nan_to_num(np.array(header.per_axis("spacings") or ["1"] * len(sizes), float), nan=1)
        rows = iter(np.eye(3))
        steps = ["" if axis in extra else str(tuple((next(rows) * x).tolist())) for axis, x in enumerate(lengths)]
    for name, blank in _PER_AXIS.items():
        if (words := header.per_axis(name)) and (name == "sizes" or not steps):
            if name == "axismins" and any(words[axis].lower() == "nan" for axis in axes if axis not in extra):
                continue
            own = [blank if axis in extra and name != "sizes" else words[axis] for axis in axes]
            fields[name] = " ".join(own + [blank] * is_flat)
    if steps:
        vectors = {axis: _numbers(steps[axis]) for axis in axes if axis not in extra}
        origin = np.nan_to_num(_numbers(header.fields.get("spaceorigin", "0")))
        matrix = Grid((), affine(list(vectors.values()), origin)).matrix
        columns = iter(matrix[:3].T.tolist())
        space = re.sub("(?i)[- ]time$|(?<=^..s)t$", "", header.fields.get("space", "LPS"))
        words = ["none" if kind == "list" else str(tuple(next(columns))) for kind in kinds]
        fields |= {"space": space, "space directions": " ".join(words), "space origin": str(tuple(next(columns)))}
    return fields | {"kinds": " ".join(kinds)}


def _numbers(vector: str) -> list[float]:
    return [float(number) for number in vector.strip("()").split(",")][:3]


def _linked_data(header: Header, count: int, folder: Path) -> dict[str, str]:
    """Check the data files, make them known in `folder`, and return the fields that say how to read them."""
    encoding, skip = header.fields["encoding"].lower(), int(header.fields.get("byteskip", 0))
    compression = _COMPRESSIONS.get(encoding, "")
    itemsize = next(size for name, size in _BYTES.items() if re.search(name, header.fields["type"].lower()))
    size = count * itemsize // len(header.files) + max(skip, 0)
    lines = header.lines_before_data
    for number, path in enumerate(header.files):
        with _open_lines(path) as file:
            offset = sum(len(file.readline(_MAX_LINE)) for _ in range(min(header.lines_before_data, 1 << 20)))
        if compression == "bzip2" or (compression and skip < 0):  # ITK cannot read these.
            limit = size * 2 + (1 << 20) if skip < 0 else size
            with (folder / f"data{number}").open("wb") as file:
                file.writelines(inflate(path, offset, size, compression, limit))
            encoding, lines = "raw", 0
            continue
        if compression or encoding == "raw":
            check_payload(path, offset, size, compression)
        if encoding == "raw" and skip >= 0 and os.path.getsize(path) - offset >= 2 * size:
            raise ValueError("it holds more voxels than its header says")
        itk.link(path, folder / f"data{number}")
    files = "data0"
    if len(header.files) > 1:
        sizes = np.cumprod([int(size) for size in header.per_axis("sizes")]).tolist()
        files = f"data%d 0 {len(header.files) - 1} 1 {sizes.index(count // len(header.files)) + 1}"
    endian = header.fields.get("endian", "little")
    return {"endian": endian, "encoding": encoding, "line skip": str(lines), "byte skip": str(skip), "data file": files}


def _with_unit(grid: Grid, unit: str) -> tuple[Grid, tuple[str, ...]]:
    """Slicer takes the numbers for mm whatever the unit, and strokes painted there lie accordingly."""
    factor = next((mm for names, mm in _MM_PER_UNIT.items() if re.fullmatch(names, unit.lower())), None)
    if factor is None:
        return grid, ()
    grid = replace(grid, readings=(np.diag([factor, factor, factor, 1]) @ grid.matrix,))
    low, high = _USUAL_VOXEL_MM
    if not low < grid.spacing[-1] < high and low < grid.spacing[-1] * factor < high:
        note = f"Its lengths are in {unit}. Volumes follow that unit here, but Slicer takes the numbers for mm."
        return replace(grid, voxel_size=tuple(size * factor for size in grid.spacing)), (note,)
    return grid, (
        f"Its header gives the unit {unit!r}, but its lengths are taken as mm, as in Slicer. If the unit is right, "
        "give the spacing in mm with --spacing.",
    )


def _timeline(header: Header, axis: int) -> Timeline:
    name, unit = ("".join(header.texts(field)[axis : axis + 1]) for field in ("labels", "units"))
    kind, values = (
        next((text for key, text in header.keys.items() if re.fullmatch(rf"axis \d index {part}", key)), "")
        for part in ("type", "values")
    )
    return Timeline(name or "frame", unit, kind or "numeric", tuple(values.split()))


def encode(volume: Volume, segmentation: bool) -> bytes:
    """A volume, a sequence or a segmentation. Frames and layers come first: every release of Slicer reads that."""
    header, _, content = itk.encode(volume, ".nrrd", frames_as_channels=True).partition(b"\n\n")
    lines = header.decode().replace("kinds: vector", "kinds: list").splitlines()
    keys = volume.keys
    if segmentation:
        keys |= segments.to_keys(volume)
    elif (count := len(volume.voxels)) > 1:
        timeline = volume.timeline
        for field, text in (("labels", timeline.name), ("units", timeline.unit)):
            lines += ['{}: "{}" "" "" ""'.format(field, text.replace('"', '\\"'))] if text else []
        keys["DataNodeClassName"] = "vtkMRMLLabelMapVolumeNode"
        keys["axis 0 index type"] = timeline.kind
        keys["axis 0 index values"] = " ".join(
            [*timeline.values, *map(str, range(len(timeline.values), count))][:count]
        )
    for key, text in keys.items():
        lines.append(f"{key}:=" + re.sub(r"[\x00-\x1f]", " ", text.replace("\\", "\\\\").replace("\n", "\\n")))
    return "\n".join([*lines, "", ""]).encode(errors="replace") + content
