"""How well the flags tell wrong hearts from sound ones, on the patients of acdc_test. Updates docs/measures.md."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

import clsm
from clsm import LEFT_VENTRICLE, MYOCARDIUM, RIGHT_VENTRICLE
from clsm.measures import Scan, measure

from . import data
from .page import asked_for, publish, table
from .painters import three_slices

WRONG, SOUND = 10, 6
"""In points of ejection fraction, for the ventricle that is farther off."""

Patient = tuple[data.Case, data.Case]

WAYS: dict[str, Callable[[data.Case], dict[str, Any]]] = {
    "No strokes": lambda case: {},
    "Three painted slices, no network": lambda case: {"key_frames": {0: three_slices(case.strokes, case.truth)}},
    "One mask, no network": lambda case: {"start": {0: case.truth}},
}
"""What `track_heart` is given of end-diastole."""


@dataclass(frozen=True)
class Verdict:
    """How many points the worse ejection fraction is off, and the flags."""

    error: float
    flags: list[dict[str, Any]]


def patients(name: str = "acdc_test") -> list[Patient]:
    cases = data.acdc(name=name)
    return list(zip(cases[::2], cases[1::2], strict=True))


def truth_of(patient: Patient) -> np.ndarray:
    return np.array([case.truth for case in patient])


def verdict(labels: np.ndarray, patient: Patient, flags: Sequence[clsm.Flag] = ()) -> Verdict:
    def ejected(cine: np.ndarray, label: int) -> float:
        sizes = np.count_nonzero(cine == label, axis=(1, 2, 3))
        return float(100 * np.ptp(sizes) / max(sizes.max(), 1))

    error = max(abs(ejected(labels, n) - ejected(truth_of(patient), n)) for n in (LEFT_VENTRICLE, RIGHT_VENTRICLE))
    return Verdict(error, measure(labels, Scan(patient[0].spacing), flags=flags)["flags"])


def tracked(patient: Patient, way: str) -> clsm.Tracking:
    frames, given = [case.image for case in patient], WAYS[way](patient[0])
    return clsm.track_heart(frames, spacing=patient[0].spacing, on_warning=lambda _: None, **given)


def share(hits: Iterable[object]) -> str:
    found = [bool(each) for each in hits]
    return f"{sum(found)} of {len(found)}"


def results_table(cohort: Sequence[Patient]) -> str:
    rows = {
        way: [verdict((result := tracked(patient, way)).labels, patient, result.flags) for patient in cohort]
        for way in WAYS
    }
    rows["All three"] = [each for row in rows.values() for each in row]
    return table(
        ["Made from", f"Flagged, of those over {WRONG} points off", f"Flagged, of those within {SOUND}"],
        [
            [way, share(v.flags for v in row if v.error > WRONG), share(v.flags for v in row if v.error <= SOUND)]
            for way, row in rows.items()
        ],
    )


def _slices(labels: np.ndarray, label: int) -> np.ndarray:
    """ACDC stores the base first."""
    return np.flatnonzero((labels == label).any(axis=(1, 2)))


def _middle(labels: np.ndarray) -> np.ndarray:
    return np.asarray(labels[int(np.median(_slices(labels, LEFT_VENTRICLE)))])


def _swap(cine: np.ndarray) -> None:
    cine[:] = np.array([0, RIGHT_VENTRICLE, LEFT_VENTRICLE, MYOCARDIUM])[cine]


def _drop_slice(cine: np.ndarray) -> None:
    _middle(cine[1])[:] = 0


def _break_wall(cine: np.ndarray) -> None:
    plane = _middle(cine[1])
    rows, columns = np.indices(plane.shape) - np.reshape(ndimage.center_of_mass(plane == LEFT_VENTRICLE), (2, 1, 1))
    plane[(plane == MYOCARDIUM) & (rows > 0) & (columns > 0)] = 0


def _drop_base(cine: np.ndarray) -> None:
    for plane in (cine[1, k] for k in _slices(cine[1], RIGHT_VENTRICLE)[:2]):
        plane[plane == RIGHT_VENTRICLE] = 0


def _keep_right(cine: np.ndarray) -> None:
    for k in _slices(cine[0], RIGHT_VENTRICLE)[:3]:
        cine[1, k][(cine[0, k] == RIGHT_VENTRICLE) & (cine[1, k] == 0)] = RIGHT_VENTRICLE


def _widen_cavity(cine: np.ndarray) -> None:
    grown = ndimage.binary_dilation(cine[1] == LEFT_VENTRICLE, ndimage.generate_binary_structure(2, 1)[None], 3)
    cine[1][grown & (cine[1] == MYOCARDIUM)] = LEFT_VENTRICLE


SPOILERS: dict[str, Callable[[np.ndarray], None]] = {
    "None": lambda cine: None,
    "Cavity and wall swapped": _swap,
    "A slice missing": _drop_slice,
    "A quarter of a slice's wall missing": _break_wall,
    "Two basal RV slices missing": _drop_base,
    "Three basal RV slices as in diastole": _keep_right,
    "LV three pixels too wide": _widen_cavity,
}
"""Each spoils the true labels of both frames in place, most of them at end-systole only."""


def spoilt_table(cohort: Sequence[Patient]) -> str:
    rows = []
    for name, spoil in SPOILERS.items():
        verdicts = []
        for patient in cohort:
            spoil(labels := truth_of(patient))
            verdicts.append(verdict(labels, patient))
        wrong = [each.flags for each in verdicts if each.error > WRONG]
        rows.append([name, share(each.flags for each in verdicts), share(wrong) if wrong else ""])
    return table(["Fault put into true labels", "Flagged", f"Of those over {WRONG} points off"], rows)


TABLES = {"results": results_table, "spoilt": spoilt_table}


def main() -> None:
    for name in asked_for(TABLES, __doc__):
        publish("measures.md", name, TABLES[name](patients()))


if __name__ == "__main__":
    main()
