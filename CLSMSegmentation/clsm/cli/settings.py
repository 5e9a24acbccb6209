"""The flags that decide a result."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, field, replace

import numpy as np

from ..files.reading import ReadOptions
from ..files.volume import Grid
from ..graph_cuts import GraphCutParameters
from ..heart.priors import HeartPriors
from ..parameters import Parameters
from ..solver.errors import InputError
from ..strokes import Options
from .arguments import AXES, METHODS, flag_of, flags_for
from .choices import Choices

_PATIENT_AXES = {"sagittal": 0, "coronal": 1, "axial": 2}


@dataclass(frozen=True)
class Settings:
    """The type of `parameters` picks the method. Each field after `priors` is a flag."""

    choices: Choices = field(default_factory=Choices)
    reading: ReadOptions = field(default_factory=ReadOptions)
    parameters: Parameters | GraphCutParameters = field(default_factory=Parameters)
    priors: HeartPriors = field(default_factory=HeartPriors)
    initial: str | None = None
    mode: str = "auto"
    axis: str | None = None
    find: bool = False
    heart_rate: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    reference_lv: tuple[str, ...] = ()
    leave: tuple[str, ...] = ()

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Settings:
        given = {method: flags_for(kind, arguments) for method, kind in METHODS.items()}
        for method, fields in given.items():
            if fields and method != arguments.method:
                raise InputError(f"{flag_of(next(iter(fields)))} belongs to --method {method}. Leave one of them out.")
        return cls(
            replace(Choices(**flags_for(Choices, arguments)), initial=()),  # --initial may turn out to name a file.
            ReadOptions(**flags_for(ReadOptions, arguments)),
            METHODS[arguments.method](**given[arguments.method]),
            HeartPriors(size=arguments.heart_size, papillary=arguments.papillary),
            **flags_for(cls, arguments),
        )

    def options(self, grid: Grid) -> Options:
        axis = None
        if self.axis in _PATIENT_AXES:
            directions = grid.matrix[:3, 2::-1]
            axis = int(np.abs(directions / np.linalg.norm(directions, axis=0))[_PATIENT_AXES[self.axis]].argmax())
        elif self.axis is not None:
            axis = AXES.index(self.axis) % 3
        return Options(self.mode, axis, self.parameters, self.priors)
