"""A typed view of the module's parameter node, which is saved with the scene.

Each value is one parameter of the node, as JSON. A value that is missing or cannot be read is the default, and
parameters of other versions are left as they are.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from typing import Any, Generic, Literal, TypeVar

import slicer

import clsm
from clsm.strokes import Options

VERSION = 1
PUSH_STEPS = 10  # Of a slider, from the middle to each end.
LEVEL_SET, GRAPH_CUT = "level-set", "graph-cut"

Value = TypeVar("Value")
Group = TypeVar("Group", clsm.Parameters, clsm.GraphCutParameters)


class _Choice(Generic[Value]):
    """The first choice is the default."""

    def __init__(self, name: str, choices: Sequence[Value]) -> None:
        self.name, self.choices = name, choices

    def __get__(self, settings: PanelSettings, owner: type) -> Value:
        value = settings.read(self.name, self.choices[0])
        return value if value in self.choices else self.choices[0]

    def __set__(self, settings: PanelSettings, value: Value) -> None:
        if value not in self.choices:
            raise clsm.InputError(f"{self.name} is {value!r}. Choose from {list(self.choices)}.")
        settings.write({self.name: value})


class _Fields(Generic[Group]):
    def __init__(self, name: str, kind: type[Group]) -> None:
        self.name = name
        self.kind: type[Group] = kind

    def __get__(self, settings: PanelSettings, owner: type) -> Group:
        group = self.kind()
        for name, default in vars(group).items():
            if (value := settings.read(f"{self.name}.{name}", default)) != default:
                with contextlib.suppress(clsm.InputError):
                    group = dataclasses.replace(group, **{name: value})
        return group

    def __set__(self, settings: PanelSettings, group: Group) -> None:
        settings.write({f"{self.name}.{name}": value for name, value in dataclasses.asdict(group).items()})


class _Reference:
    def __init__(self, role: str) -> None:
        self.role = role

    def __get__(self, settings: PanelSettings, owner: type) -> slicer.vtkMRMLNode | None:
        return settings.node.GetNodeReference(self.role)

    def __set__(self, settings: PanelSettings, node: slicer.vtkMRMLNode | None) -> None:
        settings.write({})
        settings.node.SetNodeReferenceID(self.role, node.GetID() if node else None)


class PanelSettings:
    volume = _Reference("Volume")
    strokes = _Reference("Strokes")
    start = _Reference("Start")
    output = _Reference("Output")
    reported = _Reference("Reported")
    allFrames = _Choice("AllFrames", (True, False))
    livePreview = _Choice("LivePreview", (True, False))
    smoothSurface = _Choice("SmoothSurface", (True, False))
    method = _Choice("Method", (LEVEL_SET, GRAPH_CUT))
    mode = _Choice("Mode", ("auto", "slices", "3d"))
    axis = _Choice("Axis", (None, 0, 1, 2))
    papillary = _Choice[Literal["blood", "mass"]]("Papillary", ("blood", "mass"))
    levelSet = _Fields("LevelSet", clsm.Parameters)
    graphCut = _Fields("GraphCut", clsm.GraphCutParameters)

    def __init__(self, node: slicer.vtkMRMLScriptedModuleNode) -> None:
        self.node = node

    @classmethod
    def choicesOf(cls, name: str) -> Sequence[Any]:
        return vars(cls)[name].choices

    @property
    def options(self) -> Options:
        parameters = self.graphCut if self.method == GRAPH_CUT else self.levelSet
        return Options(self.mode, self.axis, parameters, clsm.HeartPriors(papillary=self.papillary))

    def storeDefaults(self) -> None:
        """Write down the defaults in use, so that a release with other defaults repeats this scene's run."""
        with slicer.util.NodeModify(self.node):
            self.levelSet, self.graphCut = self.levelSet, self.graphCut

    def restoreDefaults(self) -> None:
        with slicer.util.NodeModify(self.node):
            self.method, self.mode, self.axis = LEVEL_SET, "auto", None
            self.levelSet, self.graphCut = clsm.Parameters(), clsm.GraphCutParameters()

    def read(self, name: str, default: Any) -> Any:
        try:
            return json.loads(text) if (text := self.node.GetParameter(name)) else default
        except ValueError:
            return default

    def write(self, values: dict[str, Any]) -> None:
        with slicer.util.NodeModify(self.node):
            for name, value in {"Version": self.read("Version", VERSION), **values}.items():
                self.node.SetParameter(name, json.dumps(value, default=lambda number: number.item()))


Settings = PanelSettings  # Its name in the first release.
