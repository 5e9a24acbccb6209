"""Segment heart ventricles, or any object, from strokes with a constrained level set."""

from .graph_cuts import GraphCut, GraphCutLabelling, GraphCutParameters, graph_cut, graph_cut_labels
from .parameters import Parameters
from .solver.backend import backend, refresh_backend
from .solver.errors import Cancelled, InputError, SegmentationWarning
from .solver.evolution import evolve

__version__ = "0.1.0"

__all__ = [
    "Cancelled",
    "GraphCut",
    "GraphCutLabelling",
    "GraphCutParameters",
    "InputError",
    "Parameters",
    "SegmentationWarning",
    "backend",
    "evolve",
    "graph_cut",
    "graph_cut_labels",
    "refresh_backend",
]
