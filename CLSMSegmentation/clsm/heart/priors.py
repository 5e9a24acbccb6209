"""What is assumed about a heart."""

from __future__ import annotations

from dataclasses import dataclass

from ..parameters import check_number


@dataclass(frozen=True)
class HeartPriors:
    """Strokes outrank all of these.

    Attributes:
        size: The heart's width relative to an adult human's, such as 0.1 for a mouse. It scales every length in mm.
        convex_cavity: The left cavity is convex, so it includes the papillary muscles.
        tied_wall: The wall surrounds the left cavity, with its strokes near the middle.
        full_right: The right ventricle is a convex shape less the left one, so it includes its trabeculae.
    """

    size: float = 1.0
    convex_cavity: bool = True
    tied_wall: bool = True
    full_right: bool = True

    def __post_init__(self) -> None:
        check_number("size", self.size)
