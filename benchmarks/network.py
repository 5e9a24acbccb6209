"""The time of the heart's network in NumPy and in PyTorch, with the same weights. It needs the `fit` extra.

Run it with OMP_NUM_THREADS=1. It updates docs/hearts.md.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from clsm.network import unet
from clsm.network.pose import SIDE
from tools.fit.__main__ import network

from .page import publish, table
from .timing import in_turn


def main() -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    layers, model = unet.layers_of("heart"), network("heart")
    tensors = {
        key: torch.from_numpy(value.T.swapaxes(2, 3) if value.ndim == 4 else value) for key, value in layers.items()
    }
    model.layers.load_state_dict(tensors)
    model = model.to(memory_format=torch.channels_last)
    inputs = np.random.default_rng(0).normal(size=(10, SIDE, SIDE, 8)).astype(np.float32)
    calls: list[Callable[[], Any]] = [
        lambda: unet.run(layers, inputs),
        lambda: model(torch.from_numpy(inputs).permute(0, 3, 1, 2)),
    ]
    np.testing.assert_allclose(calls[0](), calls[1]().permute(0, 2, 3, 1), rtol=1e-3, atol=1e-2)
    ours, theirs = in_turn(calls, rounds=20)
    row = [f"{1000 * ours:.0f}", f"{1000 * theirs:.0f}", f"{ours / theirs:.1f}"]
    publish("hearts.md", "network", table(["NumPy, ms", "PyTorch, ms", "Ratio"], [row]))


if __name__ == "__main__":
    main()
