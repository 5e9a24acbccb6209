"""What deserves a second look in a result."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Flag:
    """One thing to check, with its place. Frames and slices count from 0, and what does not apply is None.

    Attributes:
        code: A short name that stays the same from release to release, such as "leak".
        wording: The message, in which "{object}" stands for the object that `label` names.
        slice: The index along the array axis `axis` of one frame.
        name: What a front end calls the object. Without it, the message gives the label's number.
    """

    code: str
    wording: str
    frame: int | None = None
    slice: int | None = None
    label: int | None = None
    axis: int | None = None
    name: str = ""

    @property
    def message(self) -> str:
        """What is doubtful and what would help, in sentences for the user."""
        return self.wording.replace("{object}", repr(self.name) if self.name else f"label {self.label}")
