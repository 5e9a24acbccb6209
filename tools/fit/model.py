"""The U-Net in PyTorch. `clsm.network.unet` runs the same layers in NumPy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import torch
from torch import nn
from torch.nn import functional as F

CLASSES = 4


class UNet(nn.Module):
    """A residual U-Net without normalisation, so that a stroke changes nothing far away.

    Input channel 0 is the image, and the `hints` that follow it also enter at every level. With `stacked`, the batch is
    one stack of slices, and each level below the first adds in the slices above and below.
    """

    def __init__(self, widths: Sequence[int], hints: int, stacked: bool) -> None:
        super().__init__()
        self.levels = len(widths)
        layers = {"down0": nn.Conv2d(1 + hints, widths[0], 4, 2, 1), "head": nn.Conv2d(widths[0], 4 * CLASSES, 1)}
        for n, width in enumerate(widths):
            for name in ("encode", "decode", "finish"):
                layers[f"{name}{n}"] = nn.Conv2d(width, width, 3, padding=1)
            if n:
                layers[f"down{n}"] = nn.Conv2d(widths[n - 1], width, 2, 2)
                layers[f"up{n}"] = nn.Conv2d(width, 4 * widths[n - 1], 1)
            if n and hints:
                layers[f"hint{n}"] = nn.Conv2d(hints, width, 1)
            if n and stacked:
                layers[f"across{n}"] = nn.Conv2d(2 * width, width, 1)
        for name, layer in layers.items():
            nn.init.kaiming_normal_(layer.weight)
            layer.weight.data *= 1.0 if name.startswith("down") else 0.3
            layer.bias.data.zero_()
        self.layers = nn.ModuleDict(layers)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        layers, skips = self.layers, []
        x = inputs.contiguous(memory_format=torch.channels_last)
        hints = F.max_pool2d(x, 2)[:, 1:]
        for n in range(self.levels):
            x = layers[f"down{n}"](F.relu(x) if n else x)
            if f"hint{n}" in layers:
                hints = F.max_pool2d(hints, 2)
                x = x + layers[f"hint{n}"](hints)
            x = x + layers[f"encode{n}"](F.relu(x))
            x = self._across(n, x)
            skips.append(x)
        for n in reversed(range(self.levels)):
            if n < self.levels - 1:
                x = skips[n] + F.pixel_shuffle(layers[f"up{n + 1}"](F.relu(x)), 2)
            x = x + layers[f"decode{n}"](F.relu(x))
            x = x + layers[f"finish{n}"](F.relu(x))
        return F.pixel_shuffle(layers["head"](F.relu(x)), 2)

    def _across(self, n: int, x: torch.Tensor) -> torch.Tensor:
        if f"across{n}" not in self.layers:
            return x
        active, none = F.relu(x), torch.zeros_like(x[:1])
        beside = torch.cat([torch.cat([none, active[:-1]]), torch.cat([active[1:], none])], dim=1)
        return x + self.layers[f"across{n}"](beside)


class Muon(torch.optim.Optimizer):
    """Momentum whose update of each kernel is made orthogonal (Jordan et al., 2024).

    PyTorch's own Muon takes matrices only, and computes in bfloat16, which is very slow on most processors.
    """

    def __init__(self, kernels: Iterator[nn.Parameter] | list[nn.Parameter], decay: float) -> None:
        super().__init__(kernels, {"lr": 0.0, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for kernel in group["params"]:
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            momentum.lerp_(kernel.grad, 0.07)
            x = kernel.grad.lerp(momentum, 0.93).flatten(1)
            tall = x.shape[0] > x.shape[1]
            x = (x.T if tall else x) / (x.norm() + 1e-12)
            for _ in range(4):  # Newton-Schulz steps, which drive all singular values towards 1.
                gram = x @ x.T
                x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
            kernel.mul_(1 - group["lr"] * group["decay"])
            kernel.sub_((x.T if tall else x).reshape(kernel.shape), alpha=group["lr"])
