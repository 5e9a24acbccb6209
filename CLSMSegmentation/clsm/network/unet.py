"""The U-Net in NumPy, and its weights. `tools/fit/model.py` has the same layers in PyTorch."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..solver.errors import InputError

WEIGHTS = Path(__file__).with_name("weights.npz")

CREDIT = (
    "Found with network weights under CC BY-NC-SA 4.0 (non-commercial use only), "
    "fitted on ACDC (Bernard et al., IEEE TMI 2018)."
)

Layers = Mapping[str, np.ndarray]


def layers_of(name: str) -> Layers:
    """The kernels [row, column, input, output] and biases of the network "survey" or "heart"."""
    try:
        return _read(WEIGHTS, name)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The heart cannot be found without strokes, as the network's weights ({WEIGHTS.name}) are missing or "
            "damaged. Paint strokes and do not ask to find the heart, or install CLSMSegmentation again."
        ) from error


@functools.cache
def _read(path: Path, name: str) -> Layers:
    with np.load(path, allow_pickle=False) as file:
        return {key.split(".", 1)[1]: file[key].astype(np.float32) for key in file if key.startswith(name)}


def run(layers: Layers, inputs: np.ndarray) -> np.ndarray:
    """The scores [k, row, column, class] for `inputs` [k, row, column, channel], whose sides are multiples of 16."""

    def apply(name: str, x: np.ndarray, stride: int = 1) -> np.ndarray:
        return _convolved(x, layers[f"{name}.weight"], layers[f"{name}.bias"], stride)

    levels = sum(key.startswith("down") for key in layers) // 2
    x, hints, skips = inputs.astype(np.float32, copy=False), _pooled(inputs[..., 1:]), []
    for n in range(levels):
        x = apply(f"down{n}", np.maximum(x, 0) if n else x, stride=2)
        if f"hint{n}.weight" in layers:
            hints = _pooled(hints)
            x += apply(f"hint{n}", hints)
        x += apply(f"encode{n}", np.maximum(x, 0))
        if f"across{n}.weight" in layers:
            active = np.pad(np.maximum(x, 0), ((1, 1), (0, 0), (0, 0), (0, 0)))
            x += apply(f"across{n}", np.concatenate([active[:-2], active[2:]], axis=3))
        skips.append(x)
    for n in reversed(range(levels)):
        if n < levels - 1:
            x = skips[n] + _unfolded(apply(f"up{n + 1}", np.maximum(x, 0)))
        x += apply(f"decode{n}", np.maximum(x, 0))
        x += apply(f"finish{n}", np.maximum(x, 0))
    return _unfolded(apply("head", np.maximum(x, 0)))


def _convolved(x: np.ndarray, kernel: np.ndarray, bias: np.ndarray, stride: int) -> np.ndarray:
    """One matrix product for each slice, whose patches then stay in the processor's cache."""
    size, (count, rows, columns, channels) = len(kernel), x.shape
    rim, matrix = (size - stride) // 2, kernel.reshape(-1, len(bias))
    padded = np.zeros((rows + 2 * rim, columns + 2 * rim, channels), np.float32)
    patches = np.lib.stride_tricks.sliding_window_view(padded, (size, size, channels))[::stride, ::stride]
    result = np.empty((count, rows * columns // stride**2, len(bias)), np.float32)
    for plane, target in zip(x, result, strict=True):
        padded[rim : rim + rows, rim : rim + columns] = plane
        np.matmul(patches.reshape(len(target), -1), matrix, out=target)
    result += bias
    return result.reshape(count, rows // stride, columns // stride, -1)


def _pooled(x: np.ndarray) -> np.ndarray:
    """The largest of each 2 × 2 pixels."""
    x = np.maximum(x[:, ::2], x[:, 1::2])
    return np.maximum(x[:, :, ::2], x[:, :, 1::2])


def _unfolded(x: np.ndarray) -> np.ndarray:
    """Each four channels become one, on pixels of half the width."""
    count, rows, columns, _ = x.shape
    return (
        x.reshape(count, rows, columns, -1, 2, 2).transpose(0, 1, 4, 2, 5, 3).reshape(count, 2 * rows, 2 * columns, -1)
    )
