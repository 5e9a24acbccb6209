"""The constrained level-set scheme and its complementarity solvers. It knows no images and no anatomy."""

from .evolution import evolve
from .settling import Settled, settle

__all__ = ["Settled", "evolve", "settle"]
