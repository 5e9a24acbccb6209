"""The line in a label file's header that gives the papillary convention and the credit of the network's weights."""

from __future__ import annotations

import re

from ..network.unet import CREDIT

_LICENCE = "CC BY-NC-SA 4.0 (ACDC)"
_NIFTI = 80
"""How many characters a NIfTI header holds. A DICOM SEG holds 64."""
_ENDINGS = {"blood": ", not as mass.", "mass": ", not as blood."}


def remark(convention: str = "", credit: str = "") -> str:
    """With a credit, a brief form of both comes first, as some formats keep no more."""
    if not credit:
        return convention
    brief = re.sub(", not.*", ".", convention.replace(" and trabeculae", ""))
    return f"{brief} {_LICENCE}".strip().ljust(_NIFTI) + credit


def stated_in(*headers: str) -> dict[str, str]:
    """The convention if all headers agree on it, and the credit if any has it."""
    first, *others = map(_convention, headers)
    credit = CREDIT if any(_LICENCE in header for header in headers) else ""
    return {"convention": first if set(others) <= {first} else "", "credit": credit}


def _convention(header: str) -> str:
    """Other programs write other things into a header, even a patient's name."""
    if not header.startswith("Papillary muscles"):
        return ""
    brief, has_credit, _ = header.partition(f". {_LICENCE}")
    return (
        brief.replace("muscles", "muscles and trabeculae") + _ENDINGS.get(brief.split()[-1], ".")
        if has_credit
        else header
    )
