"""Loads the real data, which is not part of the project, from the folder that CLSM_DATA names."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import SimpleITK as sitk


@dataclass(frozen=True)
class Case:
    """A volume [k, j, i] with its strokes and reference labels. `outside` holds the stroke values of no object."""

    name: str
    image: np.ndarray
    strokes: np.ndarray
    truth: np.ndarray
    spacing: tuple[float, ...]
    outside: tuple[int, ...]


@dataclass(frozen=True)
class Cine:
    """A cycle [t, k, j, i] with strokes at end-diastole. `truth` maps the two key frames to their LV cavity (3)."""

    name: str
    frames: np.ndarray
    strokes: np.ndarray
    truth: dict[int, np.ndarray]
    spacing: tuple[float, ...]
    end_diastole: int
    end_systole: int


def data_folder() -> Path:
    folder = Path(os.environ.get("CLSM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        raise SystemExit(f"There is no data at {folder}. Set CLSM_DATA to its folder (see docs/development.md).")
    return folder


def acdc(every: int = 1, name: str = "acdc") -> list[Case]:
    """The hearts of every `every`-th patient: end-diastole, then end-systole. Names are `patientNNN_frameNN`.

    Everything is fitted and tuned on "acdc". The patients of "acdc_test" only give the published scores.
    """
    folders = sorted((data_folder() / name).glob("patient*"))
    patients = sorted({folder.name.split("_")[0] for folder in folders})[::every]
    return [_case(folder, outside=(4,)) for folder in folders if folder.name.split("_")[0] in patients]


def brain() -> Case:
    """The lateral ventricles (1) in an isotropic T1 volume."""
    return _case(data_folder() / "brain" / "lateral_ventricles", outside=(2,))


def collection(name: str, strokes: str) -> list[Case]:
    """The cases of a folder like `objects/atrium`, with every file that matches the pattern `strokes`."""
    paths = sorted((data_folder() / name).glob(f"*/{strokes}.nii.gz"))
    return [_case(path.parent, (4 if name.startswith("hearts") else 2,), path.name) for path in paths]


def start_of(name: str, case: Case) -> np.ndarray:
    """The segmentation to correct, for a case of a collection."""
    return _labels(data_folder() / name / case.name / "start.nii.gz")


def cine() -> list[Cine]:
    return [_cine(path.parent) for path in sorted(data_folder().glob("cine/*/cine.nii.gz"))]


def _case(folder: Path, outside: tuple[int, ...], strokes: str = "strokes.nii.gz") -> Case:
    image, spacing = _read(folder / "image.nii.gz")
    return Case(folder.name, image, _labels(folder / strokes), _labels(folder / "truth.nii.gz"), spacing, outside)


def _cine(folder: Path) -> Cine:
    frames, spacing = _read(folder / "cine.nii.gz")
    paths = [next(folder.glob(f"truth_{phase}_frame*")) for phase in ("ed", "es")]
    truth = {int(path.name.split("frame")[1].split(".")[0]): _labels(path) for path in paths}
    end_diastole, end_systole = truth
    strokes = _labels(next(folder.glob("strokes_ed_frame*")))
    return Cine(folder.name, frames, strokes, truth, spacing, end_diastole, end_systole)


def _read(path: Path) -> tuple[np.ndarray, tuple[float, ...]]:
    image = sitk.ReadImage(str(path))
    return sitk.GetArrayFromImage(image), image.GetSpacing()[2::-1]


def _labels(path: Path) -> np.ndarray:
    return _read(path)[0].astype(np.uint8)
