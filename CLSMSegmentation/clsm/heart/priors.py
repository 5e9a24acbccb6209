"""What is assumed about a heart."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

from ..parameters import Parameters
from ..solver.checks import check_number
from ..solver.errors import InputError

_CONVENTIONS = {
    "blood": "Papillary muscles and trabeculae count as blood, not as mass.",
    "mass": "Papillary muscles and trabeculae count as mass, not as blood.",
}


@dataclass(frozen=True)
class HeartPriors:
    """What is assumed about a heart. Strokes outrank all of it.

    The three shapes apply only to outlines that are traced without the network.

    Attributes:
        size: The heart's width relative to an adult human's, such as 0.1 for a mouse. It scales every default length.
        convex_cavity: The left cavity's outline is convex, so it passes behind the papillary muscles.
        tied_wall: The wall surrounds the left cavity, with its strokes near the middle.
        full_right: The right ventricle is a convex shape less the left one.
        papillary: What papillary muscles and trabeculae count as. With "blood" they are part of the cavities. With
            "mass" the left ventricle's are myocardium, and the right ventricle's are left out.
    """

    size: float = 1.0
    convex_cavity: bool = True
    tied_wall: bool = True
    full_right: bool = True
    papillary: Literal["blood", "mass"] = "blood"

    def __post_init__(self) -> None:
        check_number("size", self.size)
        if self.papillary not in tuple(_CONVENTIONS):
            raise InputError(f"papillary is {self.papillary!r}. Choose 'blood' or 'mass'.")

    def scaled(self, parameters: Parameters) -> Parameters:
        """The parameters for a heart of this size. Edge settings that the user has changed stay as they are."""
        default, powers = Parameters(), {"edge_scale": 1, "edge_sensitivity": 2}
        unchanged = (name for name in powers if getattr(parameters, name) == getattr(default, name))
        return replace(parameters, **{name: getattr(default, name) * self.size ** powers[name] for name in unchanged})

    @property
    def convention(self) -> str:
        """The sentence that tables and files give beside volumes and mass."""
        return _CONVENTIONS[self.papillary]


def as_priors(priors: HeartPriors | None) -> HeartPriors:
    if priors is not None and not isinstance(priors, HeartPriors):
        raise InputError(f"priors is {priors!r}. Give a clsm.HeartPriors, as in HeartPriors(convex_cavity=False).")
    return priors or HeartPriors()
