"""Random views of a heart: other poses, shapes, scanners, and stacks that go on past the heart's ends."""

from __future__ import annotations

import dataclasses

import numpy as np
import torch
from torch.nn import functional as F

from clsm.network.pose import RADIUS, SIDE, SURVEY_PIXEL, Pose, levelled, standardised

from .hearts import Heart

Random = np.random.Generator
SURVEY_SIDE = 64


def waves(random: Random, count: int, side: int, knots: int) -> torch.Tensor:
    """Smooth random fields [count, side, side] with a deviation of about 1."""
    coarse = torch.from_numpy(random.standard_normal((1, count, knots, knots), np.float32))
    return F.interpolate(coarse, side, mode="bicubic", align_corners=True)[0]


def lattice(random: Random, side: int, bend: float) -> torch.Tensor:
    """The pixels [side, side, (row, column)] of a view around its middle, sheared and bent."""
    line = torch.arange(side) - (side - 1) / 2
    points = torch.stack(torch.meshgrid(line, line, indexing="ij"), dim=-1)
    shear = torch.from_numpy(np.eye(2) + random.normal(0, 0.06, (2, 2))).float()
    bent = waves(random, 2, side, 5) + 0.4 * waves(random, 2, side, 9)
    return points @ shear + bend * random.random() * bent.permute(1, 2, 0)


def sampled(layers: torch.Tensor, steps: np.ndarray, pose: Pose, mirrored: bool, points: torch.Tensor) -> torch.Tensor:
    """`layers` at `points` [k or 1, row, column, 2] of the view in that pose."""
    scale = 2 / (steps * (np.array(layers.shape[2:]) - 1))
    matrix, offset = pose.axes(mirrored).T * scale, np.array(pose.centre) * scale - 1
    grid = points @ torch.from_numpy(matrix[:, ::-1].copy()).float() + torch.from_numpy(offset[::-1].copy()).float()
    return F.grid_sample(layers, grid.expand(len(layers), -1, -1, -1), align_corners=True)


def stack(heart: Heart, donors: list[Heart], random: Random, guided: bool) -> tuple[torch.Tensor, torch.Tensor]:
    """The heart's layers in about the standard pose, and the structures of its other phase if `guided`."""
    other = heart.other_phase or heart
    radius = heart.pose.radius + random.uniform(0, 0.7) * (other.pose.radius - heart.pose.radius)
    mirrored, zoom, turn = random.random() < 0.5, np.exp(random.normal(0, 0.08)), random.normal(0, 0.17)
    points = lattice(random, SIDE, 3.0) + torch.from_numpy(random.normal(0, 2.0, 2)).float()

    def viewed(layers: torch.Tensor, source: Heart, radius: float, shifts: torch.Tensor) -> torch.Tensor:
        pose = dataclasses.replace(source.pose, angle=source.pose.angle + turn, radius=radius * zoom)
        return sampled(layers, source.steps, pose, mirrored, points + shifts[:, None, None])

    count = len(heart.layers)
    drift = np.outer(np.arange(count) - count / 2, random.normal(0, 0.35, 2))
    shifts = torch.from_numpy(drift + random.normal(0, 1.3 * random.random(), (count, 2))).float()
    view = viewed(heart.layers, heart, radius, shifts)
    guide = torch.zeros(count, 3, SIDE, SIDE)
    if guided and random.random() < 0.75:
        guide = viewed(other.layers[:, 1:4], heart, radius, shifts)
    elif guided:  # A frame of nearly the same phase.
        moved = shifts + torch.from_numpy(random.normal(0, 0.5, shifts.shape)).float()
        guide = viewed(heart.layers[:, 1:4], heart, radius * random.uniform(0.92, 1.08), moved)
    view = torch.cat([view, guide], dim=1)

    for end in (0, -1):
        # ACDC's stacks seldom go on into the atria or past the apex, so empty end slices are lent: by this frame, by
        # its other phase, or by another patient.
        chance = random.random()
        if chance < 0.1 and len(view) > 6:
            view = view[1:] if end == 0 else view[:-1]
        elif chance > 0.6 and not (guided and other.present[end]):
            lenders = [each for each in (heart, other) if not each.present[end]]
            strangers = [each for each in donors if not each.present[end]]
            for n in range(random.integers(1, 4 if end == 0 else 3)):
                pool = lenders if lenders and (n == 0 or random.random() < 0.5) else strangers
                lender = pool[random.integers(len(pool))]
                shift = shifts[[end]] + torch.from_numpy(random.normal(0, 1 + n, (1, 2))).float()
                lent = viewed(lender.layers[[end]], lender, lender.pose.radius * random.uniform(0.85, 1.15), shift)
                lent[:, 0] *= view[end, 0, 20:-20, 20:-20].mean() / (lent[:, 0, 20:-20, 20:-20].mean() + 1e-3)
                lent = F.pad(lent, (0, 0, 0, 0, 0, 3))
                view = torch.cat([lent, view] if end == 0 else [view, lent])
    if len(view) > 11:  # Long stacks are cut, to keep each step short.
        view = view[:11] if random.random() < 0.6 else view[-11:]
    if random.random() < 0.04:
        view = view.flip(0)
    if random.random() < 0.03:
        view = view[random.integers(len(view) - 2) :][: random.integers(1, 4)]
    view[:, 0] = torch.from_numpy(standardised(scanned(view[:, 0], view[:, 1:4], random).numpy()))
    return view[:, :8], view[:, 8:]


def scanned(image: torch.Tensor, shares: torch.Tensor, random: Random) -> torch.Tensor:
    """The image as another scanner might show it: other greys, shading, sharpness and noise."""
    side = image.shape[-1]
    if random.random() < 0.4:
        soft = F.avg_pool2d(shares, 3, 1, 1)
        blood = random.normal(0, 0.15)
        gains = [blood + random.normal(0, 0.1), random.normal(0.05, 0.2), blood]
        image = image * (1 + (soft * torch.tensor(gains).view(3, 1, 1)).sum(dim=1)).clamp(min=0.2).float()
    if random.random() < 0.5:  # ACDC's brightest greys are clipped; on other scanners fat can be far brighter.
        fat = (image - random.uniform(0.5, 0.9)).clamp(min=0) * (1 - shares.sum(dim=1))
        image = image + fat * random.uniform(-0.6, 1.5)
    image = image.clamp(min=0) ** float(np.exp(random.normal(0, 0.22)))
    image = image * torch.exp(
        0.25 * random.random() * waves(random, 1, side, 3) + 0.05 * waves(random, len(image), side, 3)
    )
    if random.random() < 0.4:
        image = image.lerp(F.avg_pool2d(image, 3, 1, 1, count_include_pad=False), random.uniform(-0.8, 1.0))
    if random.random() < 0.5:
        noise = torch.from_numpy(random.standard_normal(image.shape, np.float32))
        image = image + 0.2 * random.random() ** 2 * image.std() * noise
    return image


def survey(heart: Heart, random: Random) -> torch.Tensor:
    """Three slices [3, image and structures, row, column] at any angle and size, with the heart anywhere or nowhere."""
    size = np.exp(random.normal(0, 0.12)) * (random.uniform(1.1, 1.7) if random.random() < 0.2 else 1)
    centre = np.array(heart.pose.centre) + random.normal(0, 45 if random.random() < 0.7 else 110, 2)
    pose = Pose(tuple(centre), random.uniform(0, 2 * np.pi), RADIUS * SURVEY_PIXEL * size, True)
    chosen = heart.survey[random.choice(len(heart.survey), 3, replace=False)]
    view = sampled(chosen, heart.steps, pose, random.random() < 0.5, lattice(random, SURVEY_SIDE, 1.2)[None])
    if random.random() < 0.1:
        view = torch.zeros_like(view)
        view[:, 0] = scene(random)
    view[:, 0] = torch.from_numpy(levelled(scanned(view[:, 0], view[:, 1:], random).numpy()))
    return view


def scene(random: Random) -> torch.Tensor:
    """Three generated slices of blobs, rings and noise, none of which is a heart."""
    image = torch.zeros(3, SURVEY_SIDE, SURVEY_SIDE)
    for _ in range(random.integers(1, 7)):
        field, level = waves(random, 3, SURVEY_SIDE, int(random.integers(4, 20))), random.uniform(-0.5, 1.2)
        inside = field - level if random.random() < 0.7 else 0.2 - (field - level).abs()
        image = image.lerp(torch.tensor(random.random()), torch.sigmoid(12 * inside))
    return image + 0.3 * random.random() ** 3 * torch.from_numpy(random.standard_normal(image.shape, np.float32))
