"""The DICOM files below a folder, and which of them cannot be read."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pydicom
from pydicom import uid

from ...solver.errors import InputError
from ...validation import check_size
from .planes import Plane, planes_of, whole_number


@dataclass(frozen=True)
class Fault:
    """A file whose images cannot be placed, and the number of its series if that much can be read."""

    path: Path
    series: int | None
    error: InputError


@dataclass
class Contents:
    """`refusal` says why some images were left out, for when no others are there."""

    files: list[Path] = field(default_factory=list)
    planes: list[Plane] = field(default_factory=list)
    segmentations: list[Path] = field(default_factory=list)
    structure_sets: list[Path] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    refusal: str = ""


def damaged(file: Path) -> InputError:
    return InputError(f"The DICOM file is truncated or damaged. Copy it again, or remove it:\n  {file}")


def is_dicom(path: Path) -> bool:
    """By content, as DICOM files have any ending or none. Old ones have no preamble and start with group 2 or 8."""
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or (len(start) == 132 and start[:2] in (b"\x02\0", b"\x08\0") and start[3] == 0)


def files_below(path: Path) -> Iterator[Path]:
    """Each file once, through links. A DICOMDIR stands for its folder, and any other file for itself."""
    if path.name.upper().startswith("DICOMDIR") and path.is_file():
        path = path.parent
    if not path.is_dir():
        yield path
    seen: set[str] = set()

    def is_new(entry: Path) -> bool:
        real = os.path.realpath(entry)
        known = real in seen
        seen.add(real)
        return not known

    is_new(path)
    for folder, folders, names in os.walk(path, followlinks=True):
        folders[:] = [name for name in sorted(folders) if is_new(Path(folder, name))]
        yield from (Path(folder, name) for name in sorted(names) if name[:2] != "._" and is_new(Path(folder, name)))


def scan(path: Path) -> Contents:
    """Stray files, localisers, screenshots and reports are passed over."""
    if path.is_file() and not path.name.lower().endswith((".dcm", "dicomdir")) and not is_dicom(path):
        raise InputError("Its format is not known. Give NRRD, NIfTI, MetaImage, DICOM, PNG or TIFF.")
    contents = Contents()
    for file in files_below(path):
        try:
            if file.is_file() and is_dicom(file):
                contents.files.append(file)
                _add(file, contents)
            elif file.suffix.lower() in (".dcm", ".ima") or not file.exists():
                contents.faults.append(Fault(file, None, damaged(file)))
        except OSError as error:
            contents.faults.append(Fault(file, None, InputError(f"{error.strerror}:\n  {file}")))
    contents.planes = [plane for plane in contents.planes if not plane.is_colour] or contents.planes
    placed = [plane for plane in contents.planes if plane.is_placed]
    if placed or len({plane.path for plane in contents.planes}) > 1:  # Alone, it is a radiograph or an ultrasound loop.
        contents.planes = placed
    return contents


def _add(file: Path, contents: Contents) -> None:
    series = None
    try:
        with file.open("rb") as stream:
            dataset = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
            rest = file.stat().st_size - stream.tell()
        series = whole_number(dataset.get("SeriesNumber"))
        kind = uid.UID(dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID") or "")
        syntax = dataset.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
        if "Segmentation Storage" in kind.name or dataset.get("Modality") == "SEG":
            contents.segmentations.append(file)
            contents.refusal = "It is a DICOM SEG, not an image. Give the image first and the strokes second."
        elif dataset.get("Modality") == "RTSTRUCT":
            contents.structure_sets.append(file)
            contents.refusal = "It is an RTSTRUCT, not an image. Give the image first and the labels second."
        elif "Rows" not in dataset:
            if "Image Storage" in kind.name or (not kind.is_valid and len(dataset.file_meta) > 0):
                raise damaged(file)
        elif "AngularViewVector" in dataset:
            contents.refusal = "It holds the projections of a SPECT scan. Give the reconstructed slices."
        elif "MOSAIC" in (dataset.get("ImageType") or ()):
            contents.refusal = "Its slices are tiled into mosaics. Convert it to NIfTI, for example with dcm2niix."
        elif "LOCALIZER" not in (dataset.get("ImageType") or ()) and dataset.get("Modality") != "RTDOSE":
            frames = whole_number(dataset.get("NumberOfFrames")) or 1
            check_size((frames, dataset.Rows, dataset.Columns))
            needed = frames * dataset.Rows * dataset.Columns * dataset.get("BitsAllocated", 8) // 8
            is_packed = not syntax.is_transfer_syntax or syntax.is_compressed
            is_damaged = syntax != uid.DeflatedExplicitVRLittleEndian and rest < (1 if is_packed else needed)
            planes = list(planes_of(file, dataset, frames, is_damaged))
            if is_damaged and "Image Storage" in kind.name and not all(plane.is_placed for plane in planes):
                raise damaged(file)
            contents.planes += planes if not is_damaged or "Image Storage" in kind.name else []
    except Exception as error:  # pydicom raises many kinds for a damaged file.
        contents.faults.append(Fault(file, series, error if isinstance(error, InputError) else damaged(file)))
