"""Opens a 4D file or a DICOM folder as a cine. Slicer makes none from a 4D NIfTI, or from a series for each slice."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Collection
from pathlib import Path

import slicer
from slicer.i18n import tr as _

import clsm
from clsm.files.volume import series_numbers

from .Cine import addCine
from .Measures import PATIENT
from .Notes import setNotes


class SeriesNeeded(clsm.InputError):
    """Naming the series of the cine may help."""


def loadCine(
    path: str | os.PathLike, series: Collection[int] = ()
) -> tuple[slicer.vtkMRMLScalarVolumeNode, tuple[str, ...]]:
    """Returns the volume that the new browser shows, and what the user should know about how it was read."""
    path = Path(path)
    if not path.exists():
        raise clsm.InputError(_("There is no file '{path}'.").format(path=path))
    import pydicom

    from clsm.files import formats, volume  # They take a second or more, which Slicer's start should not.

    log = logging.getLogger("pydicom")
    level = log.level
    log.setLevel(logging.ERROR)  # It would report each harmless value that an anonymiser left, in each file.
    try:
        with formats.explained(path.name), pydicom.config.disable_value_validation():
            cine = formats.read_volume(path, series, volume.StackHints(cine=True, sized=True))
    except clsm.InputError as error:
        kind = SeriesNeeded if "--series" in str(error) else clsm.InputError
        cause = _withoutFlags(str(error).removeprefix(f"Cannot read {path.name}: "))
        raise kind(_("'{name}' cannot be read. {cause}").format(name=path.name, cause=cause)) from error
    finally:
        log.setLevel(level)
    if len(cine.voxels) < 2 or cine.segments:
        raise clsm.InputError(
            _("'{name}' holds no cine. Load a single volume with Add Data or the DICOM module.").format(name=path.name)
        )
    grid, notes = cine.grid, [_withoutFlags(note) for note in cine.notes]
    if grid.rival is not None:
        notes.append(_("The qform and the sform in its header disagree. Check its place and spacing in Volumes."))
    if grid.voxel_size or not grid.has_thickness:
        notes.append(_("Set its true spacing in Volumes, or the measured volumes are wrong."))
    frames = cine.voxels.astype(cine.voxels.dtype.newbyteorder("="), copy=False)
    name = Path(path.name.removesuffix(".gz")).stem.removesuffix(".seq")
    node = addCine(frames, volume.RAS_TO_LPS @ grid.matrix, name)
    known = {name: getattr(cine, name) for name in PATIENT}
    setNotes(node, times_ms=list(cine.times_ms) or None, **known)
    return node, tuple(notes)


def _withoutFlags(text: str) -> str:
    """The reader's remedies name the command line's flags."""
    text = text.replace("--series", "'Series'")
    return re.sub(r"(?<=\.) (?:(?!\. ).)*--[a-z].*?\.$", " " + _("Check its spacing in Volumes."), text)


def seriesNumbers(text: str) -> list[int]:
    try:
        return series_numbers(text)
    except ValueError as error:
        raise SeriesNeeded(_("'{text}' is not a list of series numbers.").format(text=text)) from error
