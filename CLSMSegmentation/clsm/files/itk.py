"""Voxels and geometry through SimpleITK, which reads with the same code as Slicer."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import SimpleITK

from ..solver.errors import InputError
from .volume import Grid, Timeline, Volume, affine, colour_error, is_usable, shape_of

MAX_CHANNELS = 4
"""More values a voxel than this are the frames of a cine, as ITK-based tools store them."""
_STDERR_LOCK = threading.Lock()


def read(path: Path, reader_name: str = "", *, channels_are_frames: bool = False) -> Volume:
    """The size is checked before any voxel is read. ITK passes some damaged files, so check the payload first."""
    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO(reader_name)
    reader.SetFileName(str(path))
    with _quiet():
        try:
            reader.ReadImageInformation()
            channels, sizes = reader.GetNumberOfComponents(), [*reader.GetSize(), 1, 1]
            if channels > 1 and (sizes[3] > 1 or (channels <= MAX_CHANNELS and not channels_are_frames)):
                raise colour_error()
            shape = shape_of([*sizes[:3], sizes[3] * channels, *sizes[4:]])
            image = reader.Execute()
        except RuntimeError as error:
            reason = str(error).strip().splitlines()[-1].replace(str(path), "the file")
            if "allocate" in str(error):
                raise MemoryError from error
            if "spacing" in reason or "determinant" in str(error):
                raise InputError("Its spacing or orientation is zero or not a number. Correct the header.") from error
            raise ValueError(reason) from error
    voxels = SimpleITK.GetArrayFromImage(image)
    grid = Grid(shape[1:], _matrix(image), has_thickness=image.GetDimension() > 2)
    timeline = Timeline(step=image.GetSpacing()[3] if image.GetDimension() > 3 else 1.0)
    return Volume((np.moveaxis(voxels, -1, 0) if channels > 1 else voxels).reshape(shape), grid, timeline=timeline)


def matrix_of(header: bytes, ending: str) -> np.ndarray | None:
    """Where Slicer puts a file with this header, or None if it refuses the file."""
    with scratch() as folder, _quiet(), contextlib.suppress(RuntimeError):
        (path := folder / f"image{ending}").write_bytes(header)
        reader = SimpleITK.ImageFileReader()
        reader.SetFileName(str(path))
        reader.ReadImageInformation()
        return matrix if is_usable(matrix := _matrix(reader)) else None
    return None


def _matrix(image: SimpleITK.Image | SimpleITK.ImageFileReader) -> np.ndarray:
    steps = np.reshape(image.GetDirection(), (image.GetDimension(), -1)) * image.GetSpacing()
    return affine(steps.T[:3, :3], image.GetOrigin()[:3])


def encode(
    volume: Volume, ending: str, fields: dict[str, str] | None = None, *, frames_as_channels: bool = False
) -> bytes:
    """A file with a new header, which holds the grid and the `fields`."""
    voxels = volume.voxels if len(volume.voxels) > 1 else volume.voxels[0]
    as_channels = frames_as_channels and voxels.ndim == 4
    image = SimpleITK.GetImageFromArray(np.moveaxis(voxels, 0, -1) if as_channels else voxels, isVector=as_channels)
    count = image.GetDimension()
    steps = np.diag([1, 1, 1, volume.timeline.step])
    steps[:3, :3] = volume.grid.matrix[:3, :3]
    spacing = np.linalg.norm(steps, axis=0)
    image.SetSpacing(spacing[:count].tolist())
    image.SetDirection((steps / spacing)[:count, :count].ravel().tolist())
    image.SetOrigin([*volume.grid.matrix[:3, 3].tolist(), 0.0][:count])
    for key, text in (fields or {}).items():
        image.SetMetaData(key, text)
    with scratch() as folder, _quiet():
        path = folder / f"result{ending}"
        try:
            SimpleITK.WriteImage(image, str(path), useCompression=True)
            written = SimpleITK.ReadImage(str(path))
            # Not every writer of ITK notices a full disk.
            is_whole = SimpleITK.Hash(written) == SimpleITK.Hash(image)
        except RuntimeError:
            is_whole = False
        content = path.read_bytes() if is_whole else b""
    if not content:
        raise OSError(errno.ENOSPC, f"Cannot write to {folder.parent}, the folder for temporary files. Is it full?")
    return content


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="clsm-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def link(source: Path, name: Path) -> Path:
    """Give a file a name that ITK accepts: it goes by endings in one case, and takes "%" for a pattern."""
    for make in (os.symlink, os.link):
        with contextlib.suppress(OSError):
            make(source.resolve(), name)
            return name
    return shutil.copyfile(source, name)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """ITK's libraries print straight to standard error. What matters reaches the user in our own messages."""
    with _STDERR_LOCK, contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:  # A windowed program may have none.
            saved = os.dup(2)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 2)
            os.dup2(nowhere.fileno(), 2)
        yield
