"""Fits the two networks that find a heart, and writes their weights.

    python -m tools.fit survey   # The small network that searches the whole field of view.
    python -m tools.fit heart    # The network that sees the heart in its standard pose, with the strokes.
    python -m tools.fit export   # Writes both into the package.

Every step draws its random numbers from the seed and its own number, so a fit that is stopped resumes from its last
checkpoint and ends with the same weights. For the first 60% of the steps, every fifth patient is held out and scored.
That checkpoint is kept, and `export --held-out` writes it, so that a design can be judged on those patients.
"""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional as F

import clsm.network
from benchmarks.corrector import mean_dice
from clsm.network.pose import SIDE, standardised

from . import hearts, painting, views
from .hearts import Heart
from .model import Muon, UNet
from .views import Random

STEPS = {"survey": 7000, "heart": 13000}
HELD_OUT_UNTIL = 0.6
RATE = 0.012


def network(name: str) -> UNet:
    return UNet((16, 24, 40, 56), 0, False) if name == "survey" else UNet((24, 48, 64, 96), 7, True)


def inputs(image: torch.Tensor, strokes: np.ndarray, guide: torch.Tensor) -> torch.Tensor:
    marks = torch.from_numpy(strokes[:, None] == np.arange(1, 5)[:, None, None])
    return torch.cat([image, 2.0 * marks, guide], dim=1)


def with_background(shares: torch.Tensor) -> torch.Tensor:
    return torch.cat([(1 - shares.sum(dim=1, keepdim=True)).clamp(min=0), shares], dim=1)


def heart_lesson(model: UNet, pool: list[Heart], phantoms: list[Heart], random: Random) -> tuple[torch.Tensor, ...]:
    """One stack: plain, with strokes, with corrections of the model's own errors, or with another frame's labels."""
    group = phantoms if random.random() < 0.04 else pool
    way = random.choice(["plain", "painted", "corrected", "guided"], p=[0.4, 0.22, 0.23, 0.15])
    view, guide = views.stack(group[random.integers(len(group))], group, random, way == "guided")
    shares = with_background(view[:, 1:4])
    truth = shares.numpy().argmax(axis=1).astype(np.uint8)
    strokes = np.zeros_like(truth)
    if way == "painted" or (way != "plain" and random.random() < 0.12):
        people = view[:, 4:].numpy()
        strokes = painting.painted(truth, (people.argmax(axis=1) + 1) * (people.max(axis=1) > 0.3), random)
    if way == "corrected":
        with torch.no_grad():
            found = model(inputs(view[:, :1], strokes, guide)).numpy().argmax(axis=1)
        strokes = painting.corrected(strokes, found, truth, random)
    return inputs(view[:, :1], strokes, guide), shares


def survey_lesson(_: UNet, pool: list[Heart], phantoms: list[Heart], random: Random) -> tuple[torch.Tensor, ...]:
    groups = [phantoms if random.random() < 0.04 else pool for _ in range(4)]
    view = torch.cat([views.survey(group[random.integers(len(group))], random) for group in groups])
    return view[:, :1], with_background(view[:, 1:])


def loss(logits: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
    """Cross-entropy plus the soft Dice loss of the three structures."""
    logs = F.log_softmax(logits.contiguous(), dim=1)
    found, true = logs.exp()[:, 1:], shares[:, 1:]
    overlap, total = (found * true).sum(dim=(0, 2, 3)), (found.square() + true.square()).sum(dim=(0, 2, 3))
    return -2 * (shares * logs).sum(dim=1).mean() + 1 - ((2 * overlap + 20) / (total + 20)).mean()


@torch.no_grad()
def score(model: UNet, held_out: list[Heart]) -> float:
    """The mean Dice score without strokes, in the true pose and on the view's own pixels."""
    line = torch.arange(SIDE) - (SIDE - 1) / 2
    points, scores = torch.stack(torch.meshgrid(line, line, indexing="ij"), dim=-1)[None], []
    for heart in held_out:
        view = views.sampled(heart.layers[:, :4], heart.steps, heart.pose, False, points)
        image = torch.from_numpy(standardised(view[:, 0].numpy()))[:, None]
        found = model(F.pad(image, (0, 0, 0, 0, 0, 7))).numpy().argmax(axis=1)
        scores.append(mean_dice(found, with_background(view[:, 1:]).numpy().argmax(axis=1)))
    return float(np.mean(scores))


def fit(name: str, steps: int, seed: int, folder: Path) -> None:
    torch.manual_seed(seed)
    model = network(name).to(memory_format=torch.channels_last)
    average = torch.optim.swa_utils.AveragedModel(model, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.996))
    kernels = Muon([each for each in model.parameters() if each.ndim > 1], decay=0.02)
    biases = torch.optim.Adam([each for each in model.parameters() if each.ndim == 1])
    parts = {"model": model, "average": average, "kernels": kernels, "biases": biases}
    checkpoint, first = folder / f"{name}.pt", 0
    if checkpoint.exists():
        state = torch.load(checkpoint)
        first = state["step"]
        for key, part in parts.items():
            part.load_state_dict(state[key])

    (always, held_out), phantoms = hearts.patients(), hearts.phantoms()
    lesson, split = survey_lesson if name == "survey" else heart_lesson, round(HELD_OUT_UNTIL * steps)
    losses, began = [], time.monotonic()
    for step in range(first + 1, steps + 1):
        pool = always if step <= split else always + held_out
        given, shares = lesson(model, pool, phantoms, np.random.default_rng([seed, step]))
        rate = RATE * min(step / 100, 1.01 - step / steps)
        kernels.param_groups[0]["lr"], biases.param_groups[0]["lr"] = rate, rate / 6
        model.zero_grad()
        error = loss(model(given), shares)
        error.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        kernels.step()
        biases.step()
        average.update_parameters(model)
        losses.append(error.item())
        if step % 250 == 0 or step in (split, steps):
            state = {"step": step, **{key: part.state_dict() for key, part in parts.items()}}
            torch.save(state, folder / f"{name}-partial.pt")
            (folder / f"{name}-partial.pt").replace(checkpoint)
            if step <= split:
                torch.save(state, folder / f"{name}-held-out.pt")
            dice = f", held-out Dice {score(average.module, held_out):.4f}" if name == "heart" and step <= split else ""
            print(f"Step {step}, {time.monotonic() - began:.0f} s: loss {np.mean(losses):.4f}{dice}", flush=True)
            losses.clear()


def export(folder: Path, suffix: str, path: Path) -> None:
    """Kernels are stored as [row, column, input, output], in half precision."""
    arrays = {}
    for name in STEPS:
        for key, value in torch.load(folder / f"{name}{suffix}.pt")["average"].items():
            if key.startswith("module.layers."):
                value = value.permute(2, 3, 1, 0) if value.ndim == 4 else value
                arrays[key.replace("module.layers", name)] = np.ascontiguousarray(value.numpy(), np.float16)
    np.savez_compressed(path, **arrays)  # type: ignore[arg-type]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=[*STEPS, "export"])
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoints", type=Path, default=Path("build/fit"))
    parser.add_argument("--held-out", action="store_true", help="export the weights that have not seen every patient")
    parser.add_argument("--output", type=Path, default=Path(clsm.network.__file__).with_name("weights.npz"))
    arguments = parser.parse_args()
    torch.set_num_threads(arguments.threads)
    torch.set_flush_denormal(True)
    arguments.checkpoints.mkdir(parents=True, exist_ok=True)
    if arguments.task == "export":
        export(arguments.checkpoints, "-held-out" * arguments.held_out, arguments.output)
    else:
        fit(arguments.task, arguments.steps or STEPS[arguments.task], arguments.seed, arguments.checkpoints)


if __name__ == "__main__":
    main()
