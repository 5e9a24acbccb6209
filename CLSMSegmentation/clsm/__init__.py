"""Segment heart ventricles, or any object, from strokes with a constrained level set."""

from .api import refine, segment, segment_heart, segment_labels, track_heart, track_labels
from .flags import Flag
from .graph_cuts import GraphCut, GraphCutLabelling, GraphCutParameters, graph_cut, graph_cut_labels
from .heart.priors import HeartPriors
from .model.cache import Cache
from .parameters import Parameters
from .results import Labelling, Refinement, Result, Segmentation, Tracking
from .solver.backend import backend, refresh_backend
from .solver.errors import Cancelled, InputError, SegmentationWarning
from .solver.evolution import evolve
from .structures import LEFT_VENTRICLE, MYOCARDIUM, OUTSIDE, RIGHT_VENTRICLE
from .validation import MAX_VOXELS
from .warm import warm_up

__version__ = "0.2.1"

__all__ = [
    "LEFT_VENTRICLE",
    "MAX_VOXELS",
    "MYOCARDIUM",
    "OUTSIDE",
    "RIGHT_VENTRICLE",
    "Cache",
    "Cancelled",
    "Flag",
    "GraphCut",
    "GraphCutLabelling",
    "GraphCutParameters",
    "HeartPriors",
    "InputError",
    "Labelling",
    "Parameters",
    "Refinement",
    "Result",
    "Segmentation",
    "SegmentationWarning",
    "Tracking",
    "backend",
    "evolve",
    "graph_cut",
    "graph_cut_labels",
    "refine",
    "refresh_backend",
    "segment",
    "segment_heart",
    "segment_labels",
    "track_heart",
    "track_labels",
    "warm_up",
]
