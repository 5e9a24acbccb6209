"""What a DICOM header says of each of its images: where and when it was taken, and what it shows."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ..volume import WHOLE_FIT, Grid, Instance, StackHints, affine

_NOT_MAGNITUDE = re.compile(r"P|R|I|PHASE.*|REAL|IMAGINARY|VELOCITY.*|[PRI]_[A-Z]+|FLOW_(ENC|VEL|POW|VAR).*")
_PRIVATE = {
    "GE image type": ("GEMS_PARM_01", 0x0043, 0x2F),
    "GE phase": ("GEMS_ACQU_01", 0x0019, 0xD7),
    "GE percentage": ("GEMS_HELIOS_01", 0x0045, 0x33),
    "Philips phase": ("Philips Imaging DD 001", 0x2001, 0x08),
    "Philips percentage": ("ELSCINT1", 0x01F1, 0x41),
}
_PHASE_MARKS = (
    ("TriggerTime", "NominalCardiacTriggerDelayTime", "ActualCardiacTriggerDelayTime"),
    ("NominalPercentageOfCardiacPhase", "GE percentage", "Philips percentage"),
    ("Philips phase", "GE phase"),
    ("TemporalPositionIdentifier", "TemporalPositionIndex", "TemporalPositionTimeOffset"),
)
_MAX_HEIGHT_M = 3
_CENTIMETRES = 3
"""The code for that unit in an ultrasound region."""
_INSET = 0.25
"""An ultrasound region with less than this share of the picture may be an overview beside the object."""
_COUNTERS = ("AcquisitionTime", "ContentTime", "AcquisitionNumber")
_WEIGHTING = (("EchoNumbers",), ("EchoTime", "EffectiveEchoTime"), ("DiffusionBValue",), ("InversionTime",))
_TEXTS = ("ScanOptions", "ImageComments", "SeriesDescription")
_PHASE_IN_TEXT = (r"\bTP(\d+)PC", r"(-?\d+(?:[.,]\d+)?)\s*%", r"(-?\d+(?:[.,]\d+)?)\s*ms\b")


@dataclass(frozen=True, eq=False)
class Plane(Instance):
    """One image: a whole file, or one frame of a multi-frame file.

    Attributes:
        protocol: What the series of one acquisition have in common.
        weighting: The echo number, the echo time, the b-value and the inversion time.
        image_type: The values of ImageType from the third on.
        axes: The steps in LPS along i and j, in mm.
        thickness: The stated distance between slices, else their stated thickness, else 0.
        slab: The stated thickness, or 0.
        pixel_sizes: How many it states. An ultrasound picture may have regions with different ones.
        may_be_slice: It is a frame of a classic multi-frame file that does not say what its frames are.
        phases: The ways in which it marks its place in the cycle, the most telling one first.
        order: Weaker marks, which count within one series only.
        stated_phases: How many phases the scanner says that there are, or 0.
        time_ms: Its trigger time, or its time within a clip.
        vitals: The heart rate in beats a minute, the height in m and the weight in kg. What is not known is NaN.
    """

    patient: str
    study: str
    date: str
    series: str
    series_number: int | None
    description: str
    protocol: tuple[object, ...]
    is_magnitude: bool
    is_derived: bool
    weighting: tuple[float, ...]
    image_type: tuple[str, ...]
    shape: tuple[int, int]
    axes: np.ndarray
    position: np.ndarray
    thickness: float
    slab: float
    pixel_sizes: int
    is_placed: bool
    is_colour: bool
    may_be_slice: bool
    phases: tuple[float | None, ...]
    order: tuple[Any, ...]
    stated_phases: int
    vitals: tuple[float, float, float]
    rescale: tuple[float, float]
    is_damaged: bool
    note: str

    @property
    def normal(self) -> np.ndarray:
        return affine(self.axes, self.position)[:3, 2]


class Tags:
    """The values that apply to one frame: its own functional groups, then the shared ones, then the file's."""

    def __init__(self, dataset: pydicom.Dataset, frame: int) -> None:
        own = (dataset.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
        groups = [*own, *(dataset.get("SharedFunctionalGroupsSequence") or [])]
        items = [element.value[0] for group in groups for element in group if element.VR == "SQ" and element.value]
        self._places = [*items, dataset, *(dataset.get("DetectorInformationSequence") or [])[:1]]

    def get(self, *names: str) -> Any:
        for name in names:
            tag = pydicom.datadict.tag_for_keyword(name)
            for place in self._places:
                with contextlib.suppress(KeyError, ValueError):  # Anonymisers put text into numbers.
                    value = _private(place, name) if tag is None else place[tag].value if tag in place else None
                    if value is not None and value != "":
                        return value
        return None

    def number(self, *names: str) -> float | None:
        numbers = (_number(self.get(name)) for name in names)
        return next((number for number in numbers if number is not None), None)

    @property
    def time_ms(self) -> float | None:
        seconds = self.number("TemporalPositionTimeOffset")
        return self.number(*_PHASE_MARKS[0]) if seconds is None else 1000 * seconds

    def text(self, *names: str) -> str:
        return str(self.get(*names) or "")


def _private(place: pydicom.Dataset, name: str) -> Any:
    """Without a value representation in the file, a private value may come as bytes."""
    creator, group, offset = _PRIVATE[name]
    value = place.private_block(group, creator)[offset].value if (group, 0x10) in place else None
    if isinstance(value, bytes):
        return int.from_bytes(value[:2], "little") if b"\0" in value else value.decode("ascii", "replace")
    return value


def _number(value: Any) -> float | None:
    with contextlib.suppress(TypeError, ValueError):
        first = value[0] if isinstance(value, list | pydicom.multival.MultiValue) and value else value
        number = float(str(first).strip(" %").replace(",", "."))
        return number if math.isfinite(number) else None
    return None


def whole_number(value: Any) -> int | None:
    return None if (number := _number(value)) is None else int(number)


def planes_of(file: Path, dataset: pydicom.Dataset, frames: int, is_damaged: bool) -> Iterator[Plane]:
    offsets, (regions, scaled) = _slice_offsets(dataset, frames), _ultrasound_regions(dataset)
    is_colour = dataset.get("SamplesPerPixel", 1) > 1 or dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
    slots = np.ravel(dataset.get("TimeSlotVector") or ()).tolist() or [None] * frames  # The phases of a gated SPECT.
    clip_times = _clip_times(dataset, frames)
    for frame in range(frames):
        tags = Tags(dataset, frame)
        position = tags.get("ImagePositionPatient", "ImagePositionVolume")
        orientation = tags.get("ImageOrientationPatient", "ImageOrientationVolume")
        pixels = [pixel] if (pixel := tags.get("PixelSpacing", "ImagerPixelSpacing")) else [*regions]
        offset, note = 0 if offsets is None else offsets[frame], ""
        if len(pixels) != 1:
            note = "It gives no pixel size, so areas are in pixels. Add --pixel-size, or for volumes --spacing."
        if not pixel and len(pixels) == 1 and scaled < _INSET:
            note = f"Its scale holds for a small region only: {regions[pixels[0]]}. For another, add --spacing."
        if len(pixels) > 1:
            note = (
                f"Its ultrasound regions have different scales: {'; '.join(regions.values())}. "
                "Give that of the object's region with --pixel-size, or --spacing."
            )
        axes = np.array(orientation or (1, 0, 0, 0, 1, 0), float).reshape(2, 3)
        kinds = tags.get("FrameType", "ImageType") or ()
        kinds = [str(kind).strip().upper() for kind in ([kinds] if isinstance(kinds, str) else kinds)]
        is_magnitude = tags.text("Modality") == "CT" or not (
            any(_NOT_MAGNITUDE.fullmatch(kind) for kind in [*kinds[2:], tags.text("ComplexImageComponent", "DataType")])
            or tags.number("GE image type") in (1, 2, 3)
        )
        description, thickness = tags.text("SeriesDescription"), tags.number("SliceThickness")
        marks = [tags.number(*names) for names in _PHASE_MARKS]
        yield Plane(
            path=file,
            frame=frame,
            uid=str(dataset.get("SOPInstanceUID", "")),
            patient=str(dataset.get("PatientID", "")),
            study=str(dataset.get("StudyInstanceUID", "")),
            date=str(dataset.get("StudyDate", "")),
            series=str(dataset.get("SeriesInstanceUID", "")),
            series_number=whole_number(dataset.get("SeriesNumber")),
            description=description,
            protocol=(re.sub(r"[\W\d_]+", "", description.casefold()), tags.text("ConvolutionKernel"), thickness),
            is_magnitude=is_magnitude,
            is_derived=kinds[:1] == ["DERIVED"],
            weighting=tuple(tags.number(*names) or 0 for names in _WEIGHTING),
            image_type=tuple(kinds[2:]),
            shape=(int(dataset.Rows), int(dataset.Columns)),
            axes=axes * np.array(pixels[0] if len(pixels) == 1 else (1, 1), float)[::-1, None],
            position=np.array(position or (0, 0, 0), float).reshape(3) + offset * np.cross(*axes),
            thickness=abs(tags.number("SpacingBetweenSlices") or thickness or 0),
            slab=thickness or 0,
            pixel_sizes=len(pixels),
            is_placed=None not in (position, orientation) and len(pixels) == 1,
            is_colour=is_colour,
            may_be_slice=offsets is None,
            phases=(*marks, slots[frame], *_phases_in([*map(tags.text, _TEXTS)])),
            order=(tags.number("InstanceNumber"), frame, *map(tags.get, _COUNTERS)),
            stated_phases=int(tags.number("CardiacNumberOfImages") or 0),
            time_ms=clip_times[frame] if clip_times else tags.time_ms,
            vitals=_vitals(tags),
            rescale=(tags.number("RescaleSlope") or 1.0, tags.number("RescaleIntercept") or 0.0),
            is_damaged=is_damaged,
            note=note,
        )


def _vitals(tags: Tags) -> tuple[float, float, float]:
    """Scanners write 0 for what nobody entered, and some write the height in cm."""
    interval = tags.number("NominalInterval", "RRIntervalTimeNominal", "CardiacRRIntervalSpecified")
    rate = tags.number("HeartRate") or 60_000 / (interval or math.inf)
    height, weight = tags.number("PatientSize") or 0, tags.number("PatientWeight") or 0
    return rate or math.nan, height if 0 < height < _MAX_HEIGHT_M else math.nan, weight if weight > 0 else math.nan


def _clip_times(dataset: pydicom.Dataset, frames: int) -> list[float]:
    """In ms, for a classic multi-frame file. The other kinds have a trigger time for each image."""
    if frames == 1 or dataset.get("PerFrameFunctionalGroupsSequence"):
        return []
    if len(steps := np.ravel(dataset.get("FrameTimeVector") or ())) == frames:
        return list(np.cumsum(steps, dtype=float).tolist())
    step = _number(dataset.get("FrameTime"))
    return [frame * step for frame in range(frames)] if step else []


def _phases_in(texts: list[str]) -> Iterator[float | None]:
    """The last and the first number of each kind, as a text may also give a range, a dose or a temporal resolution."""
    for pattern in _PHASE_IN_TEXT:
        for text in texts:
            found = re.findall(pattern, text)
            yield from (_number(found[-1]), _number(found[0])) if found else (None, None)


def _slice_offsets(dataset: pydicom.Dataset, frames: int) -> np.ndarray | None:
    """How far along the normal each frame lies from the stated position, or None if the file does not say."""
    if numbers := dataset.get("SliceVector"):
        step = _number(dataset.get("SpacingBetweenSlices")) or float(dataset.SliceThickness)
        return (np.array(numbers, float).reshape(frames) - 1) * step
    times = ("PerFrameFunctionalGroupsSequence", "FrameTime", "FrameTimeVector", "CineRate", "TimeSlotVector")
    if frames == 1 or any(dataset.get(name) for name in times) or dataset.get("CardiacNumberOfImages") == frames:
        return np.zeros(frames)
    if vector := dataset.get("GridFrameOffsetVector") or dataset.get("SliceLocationVector"):
        return np.array(vector, float).reshape(frames) - float(vector[0])
    return None


def with_frames_settled(planes: list[Plane], hints: StackHints) -> list[Plane]:
    """Frames that may be slices or phases are slices if their files lie in one place and state a thickness.

    Those of a lone file are phases all the same if it is meant as a cine, or if its labels are one whole slice.
    """
    unsure = [plane for plane in planes if plane.may_be_slice]
    grids = (Grid((1, *p.shape), affine([*p.axes, p.normal * (p.thickness or 1)], p.position)) for p in unsure[:1])
    is_cine = hints.cine or any(hints.fit and hints.fit(grid) == WHOLE_FIT for grid in grids)
    files, places = len({plane.path for plane in unsure}), len({tuple(plane.position.round(2)) for plane in unsure})
    are_slices = places == 1 and all(plane.thickness for plane in unsure) and (files > 1 or not is_cine)
    note = "It does not say what the frames in a file are. They are taken as " + (
        "slices. If they are phases, add --slices-are-frames." if are_slices else "phases."
    )

    def settled(plane: Plane) -> Plane:
        position = plane.position + are_slices * plane.frame * plane.thickness * plane.normal
        return replace(plane, position=position, note=plane.note or note * (files == 1 or not are_slices))

    return [settled(plane) if plane.may_be_slice else plane for plane in planes]


def _ultrasound_regions(dataset: pydicom.Dataset) -> tuple[dict[tuple[float, float], str], float]:
    """The pixel sizes in mm along j and i with words for where each holds, and the share of the picture with one."""
    found = {}
    whole = {"MinX0": 0, "MinY0": 0, "MaxX1": dataset.Columns, "MaxY1": dataset.Rows}
    share = 0.0
    for region in dataset.get("SequenceOfUltrasoundRegions") or ():
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == _CENTIMETRES:
            size = round(abs(region.PhysicalDeltaY) * 10, 6), round(abs(region.PhysicalDeltaX) * 10, 6)
            left, top, right, bottom = (region.get(f"RegionLocation{name}") or end for name, end in whole.items())
            found[size] = f"{size[1]:g} mm from ({left}, {top}) to ({right}, {bottom})"
            share += (right - left) * (bottom - top) / (dataset.Columns * dataset.Rows)
    return {size: words for size, words in found.items() if all(size)}, share
