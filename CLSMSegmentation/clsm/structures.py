"""The names, colours and codes of the heart's structures, as 3D Slicer shows and stores them."""

from __future__ import annotations

from dataclasses import dataclass

RIGHT_VENTRICLE, MYOCARDIUM, LEFT_VENTRICLE, OUTSIDE = 1, 2, 3, 4

Colour = tuple[float, float, float]


def _terminology(category: str, kind: str) -> str:
    return (
        f"Segmentation category and type - 3D Slicer General Anatomy list~{category}~{kind}~^^"
        "~Anatomic codes - DICOM master list~^^~^^"
    )


def _rgb(red: int, green: int, blue: int) -> Colour:
    return red / 255, green / 255, blue / 255


WHOLE_HEART_CODE, LV_MYOCARDIUM_CODE = "SCT^80891009^Heart", "SCT^49848007^Left ventricular myocardium"
_ANATOMY = "SCT^123037004^Anatomical Structure"
_TISSUE = "SCT^85756007^Tissue"


@dataclass(frozen=True)
class Structure:
    """What a segment is called and how it looks.

    Attributes:
        colour: Red, green and blue from 0 to 1.
        terminology: The value of the segment's TerminologyEntry tag. The default is Slicer's own, "Tissue".
    """

    name: str
    colour: Colour
    terminology: str = _terminology(_TISSUE, _TISSUE)


# The colours are those that Slicer's terminology recommends. It has no myocardium, so the wall is coded as "Heart".
HEART: dict[int, Structure] = {
    RIGHT_VENTRICLE: Structure(
        "Right ventricle", _rgb(181, 85, 57), _terminology(_ANATOMY, "SCT^53085002^Right Ventricle")
    ),
    MYOCARDIUM: Structure("Myocardium", _rgb(206, 110, 84), _terminology(_ANATOMY, WHOLE_HEART_CODE)),
    LEFT_VENTRICLE: Structure(
        "Left ventricle", _rgb(152, 55, 13), _terminology(_ANATOMY, "SCT^87878005^Left Ventricle")
    ),
}

# The paper's colours.
INSIDE_STROKES = Structure("Inside", (0.0, 0.0, 1.0))
OUTSIDE_STROKES = Structure("Outside", (1.0, 0.0, 0.0))
INITIAL_CONTOUR = Structure("Initial contour", (0.0, 1.0, 0.0))

CONTRAST_COLOURS: tuple[Colour, ...] = (
    _rgb(86, 180, 233),
    _rgb(0, 200, 140),
    _rgb(240, 200, 40),
    _rgb(204, 121, 167),
    _rgb(230, 130, 0),
    _rgb(140, 120, 255),
)
"""Easier to tell apart on a grey image than the three browns above: for pictures, strokes and unnamed objects."""


def contrast_colour(label: int) -> Colour:
    return CONTRAST_COLOURS[(label - 1) % len(CONTRAST_COLOURS)]
