"""The single images in a DICOM folder: where and when each was taken, and its pixels."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ..solver.errors import InputError
from ..validation import check_size
from .volume import colour_error

_FUNCTIONAL_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "CardiacSynchronizationSequence",
    "FrameContentSequence",
)


@dataclass(frozen=True, eq=False)
class Plane:
    """One image: a whole file, or one frame of an enhanced multi-frame file.

    Attributes:
        axes: The steps in LPS along i and j, in mm.
        times: Its trigger time, its temporal position and its number; the best witness of its phase comes first.
    """

    path: Path
    frame: int
    uid: str
    study: tuple[str, str]
    series_uid: str
    series_number: int | None
    description: str
    shape: tuple[int, int]
    axes: np.ndarray
    position: np.ndarray
    thickness: float
    times: tuple[float | None, ...]
    rescale: tuple[float, float]


def is_dicom(path: Path) -> bool:
    """By content, as DICOM files have any ending or none. Old ones have no preamble and start with group 2 or 8."""
    with path.open("rb") as file:
        start = file.read(132)
    return start[128:] == b"DICM" or (len(start) == 132 and start[:2] in (b"\x02\0", b"\x08\0") and start[3] == 0)


def find_planes(path: Path) -> list[Plane]:
    """Those of a file, or of a folder and all below it. Stray files, localisers and second copies are passed over."""
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] if path.is_dir() else [path]
    planes: dict[tuple[object, ...], Plane] = {}
    for file in sorted(files):
        if not file.is_file() or file.name.startswith("._"):
            continue
        if not is_dicom(file):
            if file.suffix.lower() in (".dcm", ".ima") and file.stat().st_size < 132:
                raise _damaged(file)
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Anonymisers leave values that break the standard but do no harm.
                for plane in _planes_of(file):
                    planes.setdefault((plane.uid or file, plane.frame, *plane.position, *plane.times), plane)
        except InputError:
            raise
        except Exception as error:  # pydicom raises many kinds for a damaged file.
            raise _damaged(file) from error
    return list(planes.values())


def _damaged(file: Path) -> InputError:
    return InputError(f"The DICOM file is truncated or damaged. Copy it again, or remove it:\n  {file}")


def _planes_of(file: Path) -> Iterator[Plane]:
    dataset = pydicom.dcmread(file, defer_size="16 KB", force=True)
    if "PixelData" not in dataset:
        kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
        if "Image Storage" in kind.name if kind else len(dataset.file_meta) > 0:
            raise _damaged(file)
        return
    if "LOCALIZER" in (dataset.get("ImageType") or ()) or dataset.get("Modality") in ("SEG", "RTDOSE"):
        return
    frames = int(dataset.get("NumberOfFrames") or 1)
    check_size((frames, dataset.Rows, dataset.Columns))
    for frame in range(frames):
        if frames > 1 and not dataset.get("PerFrameFunctionalGroupsSequence"):
            return
        plane = _plane(file, dataset, frame)
        if plane is not None:
            yield plane


def _plane(file: Path, dataset: pydicom.Dataset, frame: int) -> Plane | None:
    own = (dataset.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
    groups = [*own, *(dataset.get("SharedFunctionalGroupsSequence") or [])]
    places = [*(item for group in groups for name in _FUNCTIONAL_GROUPS for item in group.get(name) or []), dataset]

    def get(*keywords: str) -> Any:
        values = (place.get(keyword) for keyword in keywords for place in places)
        return next((value for value in values if value is not None and value != ""), None)

    def number(*keywords: str) -> float | None:
        return None if (value := get(*keywords)) is None else float(value)

    position, orientation, pixel = map(get, ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing"))
    if position is None or orientation is None or pixel is None:  # A screenshot or a report.
        return None
    series_number = number("SeriesNumber")
    return Plane(
        path=file,
        frame=frame,
        uid=str(dataset.get("SOPInstanceUID", "")),
        study=(str(dataset.get("PatientID", "")), str(dataset.get("StudyInstanceUID", ""))),
        series_uid=str(dataset.get("SeriesInstanceUID", "")),
        series_number=None if series_number is None else int(series_number),
        description=str(dataset.get("SeriesDescription") or ""),
        shape=(int(dataset.Rows), int(dataset.Columns)),
        axes=np.array(orientation, float).reshape(2, 3) * np.array(pixel, float)[::-1, None],
        position=np.array(position, float).reshape(3),
        thickness=abs(number("SpacingBetweenSlices") or number("SliceThickness") or 1.0),
        times=(
            number("TriggerTime", "NominalCardiacTriggerDelayTime"),
            number("TemporalPositionIdentifier", "TemporalPositionIndex"),
            number("InstanceNumber"),
            frame,
        ),
        rescale=(number("RescaleSlope") or 1.0, number("RescaleIntercept") or 0.0),
    )


def read_pixels(planes: Sequence[Plane]) -> np.ndarray:
    """The rescaled pixels [n, j, i] of planes that have one size."""
    voxels = np.empty((len(planes), *planes[0].shape), np.float32)
    by_file: dict[Path, list[int]] = {}
    for index, plane in enumerate(planes):
        by_file.setdefault(plane.path, []).append(index)
    for file, indices in by_file.items():
        try:
            pixels, rescaled = _decode(file)
            frames = pixels.reshape(-1, *planes[0].shape)
            for index in indices:
                slope, intercept = (1.0, 0.0) if rescaled else planes[index].rescale
                voxels[index] = frames[planes[index].frame] * slope + intercept
        except InputError:
            raise
        except Exception as error:
            raise _damaged(file) from error
    return voxels


def _decode(file: Path) -> tuple[np.ndarray, bool]:
    """A file's pixels, and whether they have been rescaled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset = pydicom.dcmread(file, force=True)
        if dataset.get("SamplesPerPixel", 1) > 1:
            raise colour_error()
        syntax = dataset.file_meta.setdefault("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian).value
        try:
            return dataset.pixel_array, False
        except (RuntimeError, NotImplementedError):
            if not syntax.is_compressed:
                raise
    import SimpleITK  # Its GDCM has the lossless JPEG decoders that pydicom lacks.

    return SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(str(file), imageIO="GDCMImageIO")), True
