"""`clsm demo`: the whole way from strokes to volumes, on a generated heart."""

from __future__ import annotations

import argparse
import shlex

import numpy as np

from ..files import reports
from ..files.placement import place_strokes
from ..files.volume import Grid, Segment, Volume, affine
from ..files.writing import check_outputs, encode, write_files
from ..measures.agreement import dice
from ..phantom import heart_phantom
from ..strokes import assign_roles, make_plan
from ..structures import HEART, OUTSIDE, OUTSIDE_STROKES, Structure, contrast_colour
from . import terminal
from .case import Case
from .settings import Settings


def run(arguments: argparse.Namespace) -> int:
    # Names that will not replace the user's own files.
    endings = (".nrrd", "-strokes.seg.nrrd", "-heart.seg.nrrd", "-overlay.png")
    paths = [arguments.output / f"phantom{ending}" for ending in endings]
    check_outputs(paths, ())
    heart = heart_phantom()
    grid = Grid(heart.image.shape, affine(np.diag(heart.spacing[::-1]), (0, 0, 0)))
    brushes = {
        label: Structure(f"{structure.name} strokes", contrast_colour(label)) for label, structure in HEART.items()
    }
    segments = tuple(Segment(structure, label) for label, structure in {**brushes, OUTSIDE: OUTSIDE_STROKES}.items())
    image, strokes = Volume(heart.image[None], grid), Volume(heart.strokes[None], grid, segments)
    plan = make_plan(assign_roles(place_strokes(strokes, grid)), grid.shape)
    case = Case(image, plan, Settings())

    terminal.say("Segmenting a generated heart. The first run on a machine also compiles the solver.")
    found = case.report(terminal.watch(case.solve))
    contents = (encode(image, ".nrrd"), encode(strokes, ".seg.nrrd"), encode(found.labels, ".seg.nrrd"))
    write_files(dict(zip(paths[:3], contents, strict=True)) | found.files({paths[3]: reports.SHEET}))

    labels = found.labels.voxels[0]
    scores = (f"{part.name.lower()} {dice(labels == label, heart.truth == label):.3f}" for label, part in HEART.items())
    image_path, strokes_path, labels_path, picture_path = map(str, paths)
    found.say(())
    terminal.say(
        f"Dice against the true shapes: {', '.join(scores)}\n\n"
        f"Look at {picture_path}, or drop the three .nrrd files beside it on 3D Slicer. To run it again:\n"
        f"  {shlex.join(['clsm', 'segment', image_path, strokes_path, '-o', labels_path])}"
    )
    return 0
