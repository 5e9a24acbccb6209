"""Segment heart ventricles, or any object, from strokes with a constrained level set."""

from .parameters import Parameters
from .solver.backend import backend, refresh_backend
from .solver.errors import Cancelled, InputError, SegmentationWarning

__version__ = "0.1.0"

__all__ = ["Cancelled", "InputError", "Parameters", "SegmentationWarning", "backend", "refresh_backend"]
