"""DICOM SEG, through highdicom. Unlike our other outputs, a SEG carries the patient's identity."""

from __future__ import annotations

import contextlib
import copy
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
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
_UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")
_CREDIT = ("SegmentAlgorithmType", "SegmentAlgorithmName", "SegmentationAlgorithmIdentificationSequence")
_TEXTS, _RAISE = ("AS", "CS", "LO", "SH", "UI"), pydicom.config.RAISE
_VALUE_NOTE = "CLSM label value "
"""Segments must be numbered from 1, so each one's description keeps its label value."""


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
    for dataset in datasets:
        shape_of([dataset.Columns, dataset.Rows])
        dataset.setdefault("NumberOfFrames", 1)
    tags = [[Tags(dataset, frame) for frame in range(int(dataset.NumberOfFrames))] for dataset in datasets]
    grid = _grid([frame for frames in tags for frame in frames], datasets[0], image)
    named: dict[tuple[str, int], Segment] = {}
    drawings, notes = [], list[str]()
    for dataset, frames in zip(datasets, tags, strict=True):
        segments = _segments(dataset, named, notes)
        for frame, number, voxels in _masks(dataset, frames, segments.keys(), notes):
            k = round(np.linalg.solve(grid.matrix, [*map(float, frame.get("ImagePositionPatient")), 1])[2])
            phase = frame.number("TemporalPositionIndex", "NominalPercentageOfCardiacPhase")
            source, time = source_of(frame.get("SourceImageSequence")), frame.time_ms
            drawings.append(Drawing(segments[number], k, voxels, source, time, time if phase is None else phase))
    volume = assemble(grid, [*named.values()], drawings, datasets[0], image)
    remark = str(datasets[0].get("ContentDescription", ""))
    return replace(volume, sources=tuple(files), notes=(*volume.notes, *dict.fromkeys(notes)), remark=remark)


def _segments(dataset: pydicom.Dataset, named: dict[tuple[str, int], Segment], notes: list[str]) -> dict[int, Segment]:
    """By their numbers in this file. In several files one name is one segment, so `named` holds those of all."""
    items = {int(item.SegmentNumber): item for item in dataset.SegmentSequence}
    if dataset.SegmentationType == "LABELMAP":
        backgrounds = (n for n, item in items.items() if _structure(item).name.casefold() == "background")
        background = int(dataset.get("PixelPaddingValue", next(backgrounds, 0)))
        if background in items and (name := _structure(items.pop(background)).name).casefold() != "background":
            notes.append(f"Its segment {background}, {name!r}, is taken as the background.")
    segments, seen = {}, Counter[str]()
    for number, item in items.items():
        structure, taken = _structure(item), {segment.value for segment in named.values()}
        seen[structure.name] += 1
        if (key := (structure.name, seen[structure.name])) not in named:
            own = re.fullmatch(_VALUE_NOTE + r"(\d{1,9})", str(item.get("SegmentDescription", "")))
            value = wanted = int(own[1]) if own else number
            if not value or value in taken:
                value = unused_value([*items, *filter(None, taken)])
                notes.append(f"Its segment {wanted}, {structure.name!r}, gets the label {value}.")
            named[key] = Segment(structure, value, credit=tuple(item[name] for name in _CREDIT if item.get(name)))
        segments[number] = named[key]
    return segments


def _masks(
    dataset: pydicom.Dataset, frames: Sequence[Tags], numbers: Collection[int], notes: list[str]
) -> Iterator[tuple[Tags, int, np.ndarray]]:
    """Each frame's segments, with their flat indices."""
    least = 1.0
    if dataset.SegmentationType == "FRACTIONAL":
        peak, least = max(pixels.max() for pixels in _pixels(dataset)), dataset.MaximumFractionalValue / 2
        if peak == 1 < least:
            least = 1
            notes.append("It is marked as fractional, but holds only 0 and 1. It is read as a mask.")
        elif 0 < peak < least:
            raise InputError(f"It is fractional, but reaches only {peak} of {2 * least:g}. Export it as a binary SEG.")
    for frame, pixels in zip(frames, _pixels(dataset), strict=True):
        if dataset.SegmentationType == "LABELMAP":
            yield from ((frame, n, np.flatnonzero(pixels == n)) for n in np.unique(pixels).tolist() if n in numbers)
        else:
            yield frame, int(frame.get("ReferencedSegmentNumber")), np.flatnonzero(pixels >= least)


def _pixels(dataset: pydicom.Dataset) -> Iterator[np.ndarray]:
    """One frame at a time. Frames of bits follow each other without a gap, but some writers fill up each last byte."""
    if dataset.BitsAllocated > 1 or dataset.file_meta.TransferSyntaxUID.is_compressed:
        yield from pydicom.pixels.iter_pixels(dataset)
        return
    packed, count, size = np.frombuffer(dataset.PixelData, "u1"), dataset.NumberOfFrames, dataset.Rows * dataset.Columns
    filled = size + -size % 8
    step = filled if count * filled <= 8 * packed.size > count * size + 15 else size
    for start in range(0, count * step, step):
        bits = np.unpackbits(packed[start // 8 : (start + size + 7) // 8], bitorder="little")
        yield bits[start % 8 :][:size].reshape(dataset.Rows, dataset.Columns)


def _grid(frames: list[Tags], dataset: pydicom.Dataset, image: Volume | None) -> Grid:
    """Empty slices are left out of a SEG, so the gaps between its frames do not tell how thick they are."""
    first = frames[0]
    if first.get("ImagePositionPatient") is None:
        raise InputError("This DICOM SEG has no position in the patient. Save the segments as a .seg.nrrd.")
    axes = np.reshape(np.array(first.get("ImageOrientationPatient"), float), (2, 3))
    axes *= np.array(first.get("PixelSpacing"), float)[::-1, None]
    positions = np.array([frame.get("ImagePositionPatient") for frame in frames], float)
    normal = affine(axes, positions[0])[:3, 2]
    origin = positions[(positions @ normal).argmin()]
    gaps = np.diff(np.sort(positions @ normal))
    lengths = [first.number("SpacingBetweenSlices"), first.number("SliceThickness"), *np.sort(gaps[gaps > SAME_PLACE])]
    steps = [normal * abs(length) for length in lengths if length] or [normal]
    if image is not None and np.allclose(image.grid.matrix[:3, :2].T, axes, atol=2e-3):
        step = image.grid.matrix[:3, 2]
        steps.insert(0, step * np.sign(step @ normal))
    for step in steps:
        matrix = affine([*axes, step], origin)
        indices = np.linalg.solve(matrix[:3, :3], (positions - origin).T)
        if abs(indices[:2]).max() < 0.5 and abs(indices[2] - indices[2].round()).max() < 0.1:
            return Grid(shape_of([dataset.Columns, dataset.Rows, round(indices[2].max()) + 1])[1:], matrix)
    raise InputError("The frames of this DICOM SEG do not lie on one grid. Load it in Slicer, and save a .seg.nrrd.")


def _structure(item: pydicom.Dataset) -> Structure:
    def entry(parent: pydicom.Dataset, name: str) -> tuple[str, pydicom.Dataset]:
        code = (parent.get(name) or [pydicom.Dataset()])[0]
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
            headers = {i.path: None for i in instances}
            sources = {path: pydicom.dcmread(path, stop_before_pixels=True, force=True) for path in headers}
            segmentation = highdicom.seg.Segmentation(
                source_images=_stand_ins(sources[instances[0].path], volume.grid, spare_uids),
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
                series_description="CLSM segmentation",
                content_description=volume.remark[:64] or None,
                specific_character_set="ISO_IR 192",
            )
            _mark_phase(segmentation, instances, time + 1 if len(volume.voxels) > 1 else None)
            _refer_to(segmentation, instances, sources)
            content = io.BytesIO()
            segmentation.save_as(content)
        yield content.getvalue()


def _stand_ins(source: pydicom.Dataset, grid: Grid, spare_uids: dict[str, uid.UID]) -> list[pydicom.Dataset]:
    """One plain image for each slice. highdicom refuses several series, and parts of a multi-frame file."""
    plain = _valid_identity(source)
    for name, spare in spare_uids.items():
        plain.add_new(name, "UI", source.get(name) if _has_uid(source, name) else spare)
    plain.file_meta = pydicom.dataset.FileMetaDataset()
    plain.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    lengths = np.linalg.norm(grid.matrix[:3, :2], axis=0)
    images = [copy.deepcopy(plain) for _ in range(grid.shape[0])]
    for k, image in enumerate(images):
        image.SOPClassUID, image.SOPInstanceUID = uid.MRImageStorage, f"2.25.{k + 1}"
        numbers = {
            "ImagePositionPatient": grid.matrix[:3] @ (0, 0, k, 1),
            "ImageOrientationPatient": (grid.matrix[:3, :2] / lengths).T.ravel(),
            "PixelSpacing": lengths[::-1],
            "SliceThickness": [Grid(grid.shape, grid.matrix).spacing[0]],
            "SpacingBetweenSlices": [Grid(grid.shape, grid.matrix).spacing[0]],
        }
        for name, values in numbers.items():
            image.add_new(name, "DS", "\\".join(f"{value:.9g}" for value in values))
    return images


def _valid_identity(source: pydicom.Dataset) -> pydicom.Dataset:
    """What a SEG copies from its images. Values that anonymisers have spoilt, such as the year 0, are left empty."""
    plain = pydicom.Dataset()
    plain.Modality = "OT"
    for name in _MAY_BE_EMPTY:
        setattr(plain, name, "")
    for tag in (tag for tag in list(source.keys()) if tag.group in (0x08, 0x10, 0x12, 0x20, 0x28)):
        with contextlib.suppress(ValueError, TypeError):
            element = source[tag]
            parse = {"DA": pydicom.valuerep.DA, "TM": pydicom.valuerep.TM, "DS": float}.get(element.VR, str)
            for value in element.value if element.VM > 1 else [element.value][: element.VM]:
                parse(value)
                pydicom.valuerep.validate_value(element.VR, str(value) if element.VR in _TEXTS else None, _RAISE)
            if element.keyword != "PatientSex" or element.value in tuple("MFO"):
                plain.add(element)
    plain.pop("NumberOfFrames", None)
    if plain.get("PatientIdentityRemoved") == "YES" and not plain.get("DeidentificationMethodCodeSequence"):
        plain.DeidentificationMethod = plain.get("DeidentificationMethod") or "Not stated"
    plain.decode()
    return plain


def _has_uid(source: pydicom.Dataset, name: str) -> bool:
    return bool(re.fullmatch(r"[12](\.(0|[1-9]\d*))+", text := str(source.get(name)))) and len(text) <= 64


def _mark_phase(segmentation: pydicom.Dataset, instances: Sequence[Instance], number: int | None) -> None:
    """Give each slice the trigger time of its image, and in a cine the `number` of its frame."""
    for frame, group in enumerate(segmentation.PerFrameFunctionalGroupsSequence):
        stand_in = source_of(Tags(segmentation, frame).get("SourceImageSequence"))[0]
        if number:
            group.FrameContentSequence[0].TemporalPositionIndex = number
        if (time := instances[int(stand_in.rpartition(".")[2]) - 1].time_ms) is not None:
            group.CardiacSynchronizationSequence = [pydicom.Dataset()]
            group.CardiacSynchronizationSequence[0].NominalCardiacTriggerDelayTime = time


def _refer_to(segmentation: pydicom.Dataset, instances: Sequence[Instance], sources: dict[Path, Any]) -> None:
    """Replace the references to the stand-ins with those to the real images, or drop them if these have no UIDs."""
    by_series: dict[str, dict[str, pydicom.Dataset]] = {}
    stand_ins = {f"2.25.{k + 1}": instance for k, instance in enumerate(instances)}
    del segmentation.ReferencedSeriesSequence
    names = ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID")
    if not all(_has_uid(source, name) for source in sources.values() for name in names):
        segmentation.pop("SourceImageSequence", None)
        for group in segmentation.PerFrameFunctionalGroupsSequence:
            del group.DerivationImageSequence
        return

    def mend(item: pydicom.Dataset, element: pydicom.DataElement) -> None:
        if element.keyword == "ReferencedSOPInstanceUID" and (instance := stand_ins.get(element.value)):
            source, reference = sources[instance.path], pydicom.Dataset()
            for each in (item, reference):
                each.ReferencedSOPClassUID, each.ReferencedSOPInstanceUID = source.get("SOPClassUID"), instance.uid
            if int(source.get("NumberOfFrames") or 1) > 1:
                item.ReferencedFrameNumber = instance.frame + 1
            by_series.setdefault(source.get("SeriesInstanceUID", ""), {})[instance.uid] = reference

    segmentation.walk(mend)
    segmentation.ReferencedSeriesSequence = [pydicom.Dataset() for _ in by_series]
    for item, (series, references) in zip(segmentation.ReferencedSeriesSequence, by_series.items(), strict=True):
        item.SeriesInstanceUID, item.ReferencedInstanceSequence = series, list(references.values())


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
    description.SegmentDescription = f"{_VALUE_NOTE}{segment.value}"
    if segment.credit:
        for keyword in _CREDIT:
            description.pop(keyword, None)
        description.update({element.tag: element for element in segment.credit})
    if description.SegmentAlgorithmType != "MANUAL":
        description.setdefault("SegmentAlgorithmName", "Unknown")
    if modifier:
        description.SegmentedPropertyTypeCodeSequence[0].SegmentedPropertyTypeModifierCodeSequence = [modifier]
    if region and side:
        description.AnatomicRegionSequence[0].AnatomicRegionModifierSequence = [side]
    return description
