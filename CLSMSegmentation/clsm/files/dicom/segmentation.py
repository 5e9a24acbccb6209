"""DICOM SEG, through highdicom. Unlike our other outputs, a SEG carries the patient's identity."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, uid, valuerep
from pydicom.sr.coding import Code

from ... import __version__
from ...solver.errors import InputError
from ...strokes import Role, role_from_name
from ...strokes.plan import unused_value
from ...structures import LV_MYOCARDIUM_CODE, WHOLE_HEART_CODE, Structure, contrast_colour
from ..volume import Grid, Instance, Segment, Volume, affine, shape_of
from .planes import Tags
from .references import Drawing, assemble, source_of
from .stacks import SAME_PLACE

_MAY_BE_EMPTY = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex"),
    *("StudyID", "StudyDate", "StudyTime", "AccessionNumber", "ReferringPhysicianName"),
)
_FROM_IMAGES = (
    *("IssuerOfPatientID", "PatientAge", "PatientSize", "PatientWeight", "StudyDescription", "LossyImageCompression"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence", *_MAY_BE_EMPTY),
)
_UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")
_CHOICES = {
    "PatientSex": "[MFO]",
    "PatientIdentityRemoved": "YES|NO",
    "LossyImageCompression": "0[01]",
    "SegmentAlgorithmType": "MANUAL|(SEMI)?AUTOMATIC",
}
_KEPT = re.compile(r".*Algorithm.*|SegmentedProperty.*|.*AnatomicRegion.*|SegmentDescription|Tracking.*")
"""The elements of a segment's description that pass on to its correction."""
_VALUE_NOTE = "CLSM label value "
"""Segments must be numbered from 1, so one with another label value has it at the end of its description."""


def _highdicom() -> Any:
    try:
        import highdicom
    except ImportError as error:
        raise InputError("A DICOM SEG needs highdicom. Install it with: pip install highdicom") from error
    return highdicom


def read(files: Sequence[Path], image: Volume | None) -> Volume:
    """One SEG, or several of one series, such as one for each frame of a cine. A fractional one counts from a half."""
    datasets = [pydicom.dcmread(file, force=True) for file in files]
    if len({dataset.get("SeriesInstanceUID") for dataset in datasets}) > 1:
        raise InputError(f"It holds {len(files)} DICOM SEG files of several series. Give the one that you mean.")
    if not all("SegmentSequence" in dataset for dataset in datasets):
        raise InputError("It is a DICOM SEG that describes no segments. Export it again.")
    tags = [[Tags(dataset, frame) for frame in range(dataset.get("NumberOfFrames", 1))] for dataset in datasets]
    grid = _grid([frame for frames in tags for frame in frames], image)
    grid = grid.marked(str(datasets[0].get("SeriesDescription", "")))
    named: dict[tuple[str, str, int], Segment] = {}
    drawings, notes, files_with = [], list[str](), Counter[Segment]()
    for dataset, frames in zip(datasets, tags, strict=True):
        own = list(_drawings(dataset, frames, _segments(dataset, named, notes), grid, notes))
        files_with.update({drawing.segment for drawing in own})
        drawings += own
    volume = assemble(grid, [*named.values()], drawings, datasets[0], image)
    for segment, count in files_with.items():
        if count > sum(each.value == segment.value for each in volume.segments):
            notes.append(f"Several SEG files have a segment {segment.structure.name!r}. They are joined in one label.")
    remark = str(datasets[0].get("ContentDescription", ""))
    return replace(volume, sources=tuple(files), notes=(*volume.notes, *dict.fromkeys(notes)), remark=remark)


def _segments(dataset: Dataset, named: dict[tuple[str, str, int], Segment], notes: list[str]) -> dict[int, Segment]:
    """By their numbers in this file. One name and code is one segment in all files, and `named` holds those so far."""
    items = {int(item.SegmentNumber): item for item in dataset.SegmentSequence}
    if dataset.SegmentationType == "LABELMAP":
        texts = {n: f"{_structure(item).name}^{_structure(item).terminology}".casefold() for n, item in items.items()}
        backgrounds = [n for n, text in texts.items() if text.startswith("background^") or "dcm^125040^" in text]
        background = int(dataset.get("PixelPaddingValue", min(backgrounds, default=0)))
        if (item := items.pop(background, None)) and background not in backgrounds:
            notes.append(f"Its segment {background}, {_structure(item).name!r}, is taken as the background.")
    segments, seen = {}, Counter[str]()
    for number, item in items.items():
        structure, taken = _structure(item), {segment.value for segment in named.values()}
        seen[structure.name] += 1
        if (key := (structure.name, structure.terminology, seen[structure.name])) not in named:
            value = wanted = number
            if own := re.fullmatch(rf"(?s)(.*?) ?{_VALUE_NOTE}(\d{{1,9}})", str(item.get("SegmentDescription"))):
                item.SegmentDescription, value, wanted = own[1], int(own[2]), int(own[2])
            if not value or value in taken:
                value = unused_value([*items, *filter(None, taken)])
                notes.append(f"Its segment {wanted}, {structure.name!r}, gets the label {value}.")
            kept = tuple(each for each in item if _KEPT.fullmatch(each.keyword) and _is_valid(item, each.tag))
            named[key] = Segment(structure, value, elements=kept)
        segments[number] = named[key]
    return segments


def _drawings(
    dataset: Dataset, frames: Sequence[Tags], segments: dict[int, Segment], grid: Grid, notes: list[str]
) -> Iterator[Drawing]:
    least = _least_inside(dataset, frames, segments, notes) if dataset.SegmentationType == "FRACTIONAL" else 1
    for frame, pixels in zip(frames, _pixels(dataset), strict=True):
        if dataset.SegmentationType == "LABELMAP":
            masks = {number: pixels == number for number in np.unique(pixels).tolist()}
        else:
            masks = {int(frame.get("ReferencedSegmentNumber")): pixels >= least}
        k = round(np.linalg.solve(grid.matrix, [*map(float, frame.get("ImagePositionPatient")), 1])[2])
        phase = frame.number("TemporalPositionIndex", "NominalPercentageOfCardiacPhase")
        marks = source_of(frame.get("SourceImageSequence")), frame.time_ms, frame.time_ms if phase is None else phase
        for number, mask in masks.items():
            if number in segments:
                yield Drawing(segments[number], k, np.flatnonzero(mask), *marks)
            elif number and all(number != item.SegmentNumber for item in dataset.SegmentSequence):
                notes.append(f"It does not describe its segment {number}, which is not in the result.")


def _least_inside(dataset: Dataset, frames: Sequence[Tags], segments: dict[int, Segment], notes: list[str]) -> float:
    """The value from which a voxel of a fractional SEG counts."""
    peaks, whole = Counter[int](), int(dataset.MaximumFractionalValue)
    for frame, pixels in zip(frames, _pixels(dataset), strict=True):
        peaks |= Counter({int(frame.get("ReferencedSegmentNumber")): int(pixels.max())})
    if (peak := max(peaks.values(), default=whole)) == 1 < whole:
        notes.append("It is marked as fractional, but holds only 0 and 1. It is read as a mask.")
        return 1
    if not whole / 2 <= peak <= whole:
        raise InputError(f"It is fractional up to {whole}, but its highest value is {peak}. Export it as a binary SEG.")
    faint = (segments[number].structure.name for number in peaks if peaks[number] < whole / 2)
    notes += [f"It is fractional, and {name!r} stays below a half everywhere, so it is empty." for name in faint]
    return whole / 2


def _pixels(dataset: Dataset) -> Iterator[np.ndarray]:
    """One frame at a time. Frames of bits follow each other without a gap, but some writers fill up each last byte."""
    if dataset.BitsAllocated > 1 or dataset.file_meta.TransferSyntaxUID.is_compressed:
        yield from pydicom.pixels.iter_pixels(dataset)
        return
    packed, size = np.frombuffer(dataset.PixelData, np.uint8), dataset.Rows * dataset.Columns
    count, filled = int(dataset.get("NumberOfFrames", 1)), size + -size % 8
    step = filled if 8 * packed.size >= max(count * filled, count * size + 16) else size
    for start in range(0, count * step, step):
        bits = np.unpackbits(packed[start // 8 : (start + size + 7) // 8], bitorder="little")
        yield bits[start % 8 :][:size].reshape(dataset.Rows, dataset.Columns)


def _grid(frames: list[Tags], image: Volume | None) -> Grid:
    """Empty slices are left out of a SEG, so the gaps between its frames do not tell how thick they are."""
    first = frames[0]
    if first.get("ImagePositionPatient") is None:
        raise InputError("This DICOM SEG has no position in the patient. Save the segments as a .seg.nrrd.")
    names = ("ImageOrientationPatient", "PixelSpacing", "Columns", "Rows")
    layouts = np.array([np.hstack([frame.get(name) for name in names]) for frame in frames], float)
    axes, sizes = layouts[0, :6].reshape(2, 3) * layouts[0, [7, 6], None], layouts[0, 8:]
    positions = np.array([frame.get("ImagePositionPatient") for frame in frames], float)
    normal = affine(axes, positions[0])[:3, 2]
    origin = positions[(positions @ normal).argmin()]
    gaps = np.diff(np.sort(positions @ normal))
    lengths = [first.number("SpacingBetweenSlices"), first.number("SliceThickness"), *np.sort(gaps[gaps > SAME_PLACE])]
    steps = [normal * abs(length) for length in lengths if length] or [normal]
    if image is not None and np.allclose(image.grid.matrix[:3, :2].T, axes, atol=2e-3):
        step = image.grid.matrix[:3, 2]
        steps.insert(0, step * np.sign(step @ normal))
    for step in steps if np.ptp(layouts, axis=0).max() < 2e-3 else ():
        matrix = affine([*axes, step], origin)
        indices = np.linalg.solve(matrix[:3, :3], (positions - origin).T)
        if abs(indices[:2]).max() < 0.5 and abs(indices[2] - indices[2].round()).max() < 0.1:
            return Grid(shape_of([*sizes, round(indices[2].max()) + 1])[1:], matrix)
    raise InputError("The frames of this DICOM SEG do not lie on one grid. Load it in Slicer, and save a .seg.nrrd.")


def _structure(item: Dataset) -> Structure:
    def entry(parent: Dataset, name: str) -> tuple[str, Dataset]:
        code = (parent.get(name) or [Dataset()])[0]
        value = code.get("CodeValue") or code.get("LongCodeValue") or code.get("URNCodeValue", "")
        return f"{code.get('CodingSchemeDesignator', '')}^{value}^{code.get('CodeMeaning', '')}", code

    kind, kind_code = entry(item, "SegmentedPropertyTypeCodeSequence")
    region, region_code = entry(item, "AnatomicRegionSequence")
    parts = Structure.terminology.split("~")
    parts[1:4] = (
        entry(item, "SegmentedPropertyCategoryCodeSequence")[0],
        kind,
        entry(kind_code, "SegmentedPropertyTypeModifierCodeSequence")[0],
    )
    parts[5:7] = region, entry(region_code, "AnatomicRegionModifierSequence")[0]
    colour = contrast_colour(int(item.SegmentNumber))
    if lab := item.get("RecommendedDisplayCIELabValue"):
        red, green, blue = _highdicom().color.CIELabColor.from_dicom_value(lab).to_rgb(clip=True)
        colour = red / 255, green / 255, blue / 255
    name = str(item.get("SegmentLabel") or kind_code.get("CodeMeaning", ""))
    return _recoded(Structure(name, colour, "~".join(parts)), LV_MYOCARDIUM_CODE, WHOLE_HEART_CODE)


def _recoded(structure: Structure, old: str, new: str) -> Structure:
    """DICOM has a code for the myocardium, but Slicer's terminology has only that of the whole heart."""
    is_wall = role_from_name(structure.name) is Role.MYOCARDIUM
    return replace(structure, terminology=structure.terminology.replace(old, new, 1)) if is_wall else structure


def check_writable(image: Volume) -> None:
    _highdicom()
    if not image.instances:
        raise InputError("A DICOM SEG refers to its images, so the image must be DICOM. Write .seg.nrrd instead.")


def encode(volume: Volume) -> Iterator[bytes]:
    """A SEG for each frame, all in one new series of the images' study. Segments are numbered from 1."""
    highdicom, series = _highdicom(), uid.generate_uid()
    spare_uids = {name: uid.generate_uid() for name in _UIDS}
    values = np.array([segment.value for segment in volume.segments])
    if not values.size:
        raise ValueError("it needs at least one segment")
    order = np.argsort(values)
    for time, (labels, instances) in enumerate(zip(volume.voxels, volume.instances, strict=True)):
        numbers = np.where(labels > 0, order[np.searchsorted(values[order], labels)] + 1, 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            paths = {instance.path for instance in instances}
            sources = {path: pydicom.dcmread(path, stop_before_pixels=True, force=True) for path in paths}
            segmentation = highdicom.seg.Segmentation(
                source_images=list(_stand_ins(sources[instances[0].path], volume.grid, spare_uids)),
                pixel_array=numbers.astype(np.min_scalar_type(len(values))),
                segmentation_type="BINARY",
                segment_descriptions=[_description(n, each) for n, each in enumerate(volume.segments, 1)],
                series_instance_uid=series,
                series_number=9000,
                sop_instance_uid=uid.generate_uid(),
                instance_number=time + 1,
                manufacturer="CLSMSegmentation",
                manufacturer_model_name="clsm",
                software_versions=__version__,
                device_serial_number="0",
                series_description=f"CLSM segmentation {volume.grid.mark}".strip(),
                content_description=volume.remark[:64] or None,
                omit_empty_frames=bool(labels.any()),
                specific_character_set="ISO_IR 192",
            )
            _refer_to(segmentation, instances, sources, time + 1 if len(volume.voxels) > 1 else None)
            content = io.BytesIO()
            segmentation.save_as(content)
        yield content.getvalue()


def _stand_ins(source: Dataset, grid: Grid, spare_uids: dict[str, uid.UID]) -> Iterator[Dataset]:
    """One plain image for each slice, as highdicom refuses several series and parts of a multi-frame file.

    Values that anonymisers have spoilt, such as the year 0, are left out.
    """
    tags: dict[str, Any] = dict.fromkeys(_MAY_BE_EMPTY, "") | spare_uids
    tags |= {name: source[name].value for name in (*_FROM_IMAGES, *_UIDS) if _is_valid(source, name)}
    if tags.get("PatientIdentityRemoved") == "YES":
        tags.setdefault("DeidentificationMethod", "Not stated")
    lengths, thickness = np.linalg.norm(grid.matrix[:3, :2], axis=0), Grid(grid.shape, grid.matrix).spacing[:1]
    for k in range(grid.shape[0]):
        image = _item(**tags, SOPClassUID=uid.MRImageStorage, SOPInstanceUID=f"2.25.{k + 1}", Modality="OT")
        image.Rows, image.Columns = grid.shape[1:]
        image.file_meta = pydicom.FileMetaDataset(_item(TransferSyntaxUID=uid.ExplicitVRLittleEndian))
        numbers = {
            "ImagePositionPatient": grid.matrix[:3] @ (0, 0, k, 1),
            "ImageOrientationPatient": (grid.matrix[:3, :2] / lengths).T.ravel(),
            "PixelSpacing": lengths[::-1],
            "SliceThickness": thickness,
            "SpacingBetweenSlices": thickness,
        }
        image.update(_item(**{name: [f"{value:.9g}" for value in values] for name, values in numbers.items()}))
        yield image


def _item(**tags: Any) -> Dataset:
    item = Dataset()
    for keyword, value in tags.items():
        setattr(item, keyword, value)
    return item


def _is_valid(parent: Dataset, tag: str | int) -> bool:
    """Whether an element is there, is not empty, and keeps to the standard with all that it holds."""
    try:
        element = parent[tag]
        if element.VR == "SQ":
            items = [[_is_valid(item, each.tag) for each in item] for item in element.value]
            return bool(items) and all(checks and all(checks) for checks in items)
        for text in map(str, element.value if element.VM > 1 else [element.value]):
            valuerep.validate_value(element.VR, text, pydicom.config.RAISE)
            {"DA": valuerep.DA, "TM": valuerep.TM}.get(element.VR, str)(text)
    except (KeyError, ValueError, TypeError):
        return False
    allowed = r"[12]\..*" if element.VR == "UI" else _CHOICES.get(element.keyword, ".*")
    return not element.is_empty and bool(re.fullmatch(allowed, text, re.DOTALL))


def _refer_to(seg: Dataset, instances: Sequence[Instance], sources: dict[Path, Any], phase: int | None) -> None:
    """Give each frame its image in place of the stand-in, the image's trigger time, and in a cine the `phase`."""
    names = ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID")
    has_uids = all(_is_valid(source, name) for source in sources.values() for name in names)
    by_series: dict[str, dict[Path, Dataset]] = defaultdict(dict)
    for path, source in sources.items() if has_uids else ():
        reference = _item(ReferencedSOPClassUID=source.SOPClassUID, ReferencedSOPInstanceUID=source.SOPInstanceUID)
        by_series[source.SeriesInstanceUID][path] = reference
    groups = seg.PerFrameFunctionalGroupsSequence
    references = [group.DerivationImageSequence[0].SourceImageSequence[0] for group in groups]  # Frames share these.
    images = [instances[int(each.ReferencedSOPInstanceUID.rpartition(".")[2]) - 1] for each in references]
    for group, reference, instance in zip(groups, references, images, strict=True):
        if phase:
            group.FrameContentSequence[0].TemporalPositionIndex = phase
        if instance.time_ms is not None:
            group.CardiacSynchronizationSequence = [_item(NominalCardiacTriggerDelayTime=instance.time_ms)]
        if int(sources[instance.path].get("NumberOfFrames") or 1) > 1:
            reference.ReferencedFrameNumber = instance.frame + 1
        if has_uids:
            reference.update(by_series[sources[instance.path].SeriesInstanceUID][instance.path])
        else:
            del group.DerivationImageSequence
    del seg.SourceImageSequence, seg.ReferencedSeriesSequence
    if has_uids:
        seg.ReferencedSeriesSequence = [
            _item(SeriesInstanceUID=series, ReferencedInstanceSequence=[*references.values()])
            for series, references in by_series.items()
        ]


def _description(number: int, segment: Segment) -> Any:
    highdicom, structure = _highdicom(), _recoded(segment.structure, WHOLE_HEART_CODE, LV_MYOCARDIUM_CODE)

    def code(terminology: str, index: int) -> Any:
        scheme, value, meaning = [*"".join(terminology.split("~")[index : index + 1]).split("^"), "", ""][:3]
        return highdicom.sr.CodedConcept(value, scheme, meaning[:64]) if scheme and value and meaning else None

    category, kind, modifier, _, region, side = (code(structure.terminology, index) for index in range(1, 7))
    name = "".join(letter if letter.isprintable() and letter != "\\" else " " for letter in structure.name)
    description = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=name[:64].strip() or f"Segment {number}",
        segmented_property_category=category or code(Structure.terminology, 1),
        segmented_property_type=kind or code(Structure.terminology, 2),
        algorithm_type="SEMIAUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            name="Constrained level set", version=__version__, family=Code("123111", "DCM", "Deformable Models")
        ),
        anatomic_regions=[region] if region else None,
        display_color=highdicom.color.CIELabColor.from_rgb(*(255 * part for part in structure.colour)),
    )
    if modifier:
        description.SegmentedPropertyTypeCodeSequence[0].SegmentedPropertyTypeModifierCodeSequence = [modifier]
    if region and side:
        description.AnatomicRegionSequence[0].AnatomicRegionModifierSequence = [side]
    kept = {element.keyword: element.value for element in segment.elements}
    if "SegmentAlgorithmType" in kept:
        del description.SegmentAlgorithmName, description.SegmentationAlgorithmIdentificationSequence
        name = kept.pop("SegmentAlgorithmName", "Unknown")
        kept |= {} if kept["SegmentAlgorithmType"] == "MANUAL" else {"SegmentAlgorithmName": name}
    if not {"TrackingID", "TrackingUID"} <= kept.keys():  # The standard allows both or none.
        kept = {keyword: value for keyword, value in kept.items() if not keyword.startswith("Tracking")}
    if segment.value != number:
        kept["SegmentDescription"] = f"{kept.get('SegmentDescription', '')[:990]} {_VALUE_NOTE}{segment.value}".strip()
    description.update(kept)
    return description
