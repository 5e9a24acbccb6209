"""The commands' flags and their help."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import inspect
import math
import re
import typing
from pathlib import Path
from typing import Any

from .. import __version__
from ..files import volume
from ..graph_cuts import GraphCutParameters
from ..parameters import Parameters

METHODS: dict[str, type[Parameters] | type[GraphCutParameters]] = {
    "level-set": Parameters,
    "graph-cut": GraphCutParameters,
}
AXES = ("k", "j", "i", "0", "1", "2", "axial", "coronal", "sagittal")

_IMAGE_FORMATS = "NRRD, NIfTI, MetaImage or a DICOM folder"
_STROKE = "STROKE is a segment's name or a label value."
_REPEATED: dict[str, Any] = {"action": "append", "default": [], "metavar": "STROKE"}
_FILES: dict[str, Any] = _REPEATED | {"type": Path, "metavar": "FILE"}
_SEGMENTS: dict[str, Any] = _REPEATED | {"metavar": "SEGMENT"}
_FRAMES: dict[str, Any] = _REPEATED | {"type": int, "metavar": "N"}
_SHEET = "also write a sheet with the outlines, the measures and the flags"
_LABELS = "a volume or a cine, or end-diastole and end-systole as two files"
_REFERENCE_LV = "1, if the reference numbers the left ventricle 1 and the right one 3"
_DEFAULTS = {"method": "level-set", "papillary": "blood", "heart_size": 1.0, "measures": None}
"""What a command assumes if it lacks the flag."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="clsm",
        description="Segment heart ventricles, or any object, from strokes with a constrained level set.",
        epilog="Start with 'clsm demo'. 'clsm COMMAND --help' lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"clsm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, usage: str, summary: str) -> argparse.ArgumentParser:
        usage = f"clsm {name} {usage}"
        added = commands.add_parser(name, usage=usage, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(**_DEFAULTS)
        return added

    demo = command("demo", "[-o FOLDER]", "Segment a generated heart, and write the files and a picture.")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("clsm-demo"), metavar="FOLDER", help="default: clsm-demo"
    )

    segment = command(
        "segment", "IMAGE [STROKES] -o OUT [flags]", "Segment an image from its strokes, or find a heart without any."
    )
    segment.add_argument("image", type=Path, metavar="IMAGE", help=f"{_IMAGE_FORMATS}; PNG or TIFF in 2D")
    _add_strokes(segment, None, "a label map, a .seg.nrrd, a DICOM SEG or a coloured picture; --heart needs none")
    _add_one_frame(segment)
    _add_shared(segment, single_frames=True, cines=False)

    refine = command("refine", "IMAGE START STROKES -o OUT [flags]", "Correct any segmentation with a few strokes.")
    refine.add_argument("image", type=Path, metavar="IMAGE", help=f"{_IMAGE_FORMATS}; PNG or TIFF in 2D")
    refine.add_argument("start", type=Path, metavar="START", help="the segmentation to correct")
    refine.add_argument(
        "strokes", type=Path, metavar="STROKES", help="corrections, with the names or values of the start's labels"
    )
    _add_one_frame(refine)
    _add_corrections(refine)

    cine = command(
        "cine",
        "CINE [STROKES...] -o OUT [flags]",
        "Find a heart in a cine, or follow it or another object from strokes, and measure the ejection fraction.",
    )
    cine.add_argument("image", type=Path, metavar="CINE", help=_IMAGE_FORMATS)
    _add_strokes(cine, "+", "a file for each painted frame; a heart needs none")
    _add_output(
        cine, "OUT", "the labels (.seq.nrrd, .nii.gz, .nii, .mha or .dcm) with the measures beside them, or a folder"
    )
    cine.add_argument(
        "--picture", type=Path, nargs="?", const=True, metavar="PNG", help=_SHEET + " (default: beside OUT)"
    )
    cine.add_argument("--frame", **_FRAMES, help="the frame of each STROKES in turn, counted from 0")
    cine.add_argument("--start", **_FILES, help="labels that stay as they are, and guide the other frames")
    cine.add_argument("--start-frame", **_FRAMES, help="the frame of each --start; without STROKES, --frame will do")
    cine.add_argument("--end-systole", **_FILES, help="the second frame's image, where CINE is end-diastole alone")
    _add_shared(cine, single_frames=False, cines=True)

    measure = command("measure", "LABELS... [-o OUT] [flags]", "Measure and check anyone's labels.")
    measure.add_argument("labels", type=Path, nargs="+", metavar="LABELS", help=_LABELS)
    _add_measuring(measure)

    compare = command(
        "compare", "LABELS REFERENCE... [-o OUT] [flags]", "Compare labels and their measures with others."
    )
    compare.add_argument("labels", type=Path, metavar="LABELS", help="a volume or a cine")
    compare.add_argument("reference", type=Path, nargs="+", metavar="REFERENCE", help=_LABELS)
    compare.add_argument("--reference-frame", **_FRAMES, help="the frame of LABELS that each REFERENCE is on")
    compare.add_argument("--reference-lv", **_REPEATED, help=_REFERENCE_LV)
    _add_measuring(compare)

    batch = command(
        "batch",
        "CASES -o FOLDER [flags]",
        "Run a CSV list of cases, and write one table of measures. Run it again to resume.",
    )
    batch.add_argument(
        "cases",
        type=Path,
        metavar="CASES",
        help="a CSV file with the column image or labels, and optionally name, strokes, frame, start, reference, "
        "height, weight, heart_rate and more",
    )
    _add_output(batch, "FOLDER", "where the labels and measures.csv go")
    batch.add_argument("--picture", action="store_true", help=_SHEET + " for each case")
    batch.add_argument(
        "--format",
        choices=("nii.gz", "nii", "seg.nrrd", "nrrd", "mha"),
        default="nii.gz",
        help="of the labels (default: nii.gz); with seg.nrrd, cines are written as seq.nrrd",
    )
    where = batch.add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", type=_count, metavar="N", help="local processes (default: one a core, up to 8)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    batch.add_argument("--encoding", metavar="NAME", help="of a CASES file that is not Unicode, such as cp1252")
    batch.add_argument("--redo", action="store_true", help="run finished cases again too")
    batch.add_argument("--reference-lv", **_REPEATED, help=_REFERENCE_LV)
    _add_shared(batch, single_frames=True, cines=True)
    return parser


def _add_strokes(parser: argparse.ArgumentParser, count: Any, text: str) -> None:
    """With nargs="?" or "*", argparse would refuse strokes that come after a flag."""
    parser.add_argument("strokes", type=Path, nargs=count, metavar="STROKES", help=text).required = False


def _add_measuring(parser: argparse.ArgumentParser) -> None:
    text = "a .json file for the measures, or a folder, which also gets the tables and the sheet"
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help=text)
    parser.add_argument("--picture", type=Path, metavar="PNG", help=_SHEET)
    parser.add_argument(
        "--image", **_FILES, help="for the sheet, the timing and the patient's size; repeat it for each frame"
    )
    parser.add_argument("--frame", **_FRAMES, help="the frame of the image that each LABELS is on, counted from 0")
    roles = parser.add_argument_group("what the labels mean", _STROKE)
    _add_heart(
        roles, "labels 1 to 3 are the right ventricle, myocardium and left ventricle (default: if there are no others)"
    )
    _add_anatomy(parser)
    _add_files(parser, pictures=True, cines=True)


def _add_heart(roles: argparse._ArgumentGroup, text: str) -> None:
    roles.add_argument("--heart", action=argparse.BooleanOptionalAction, default=None, help=text)
    for flag, name in (("--rv", "right ventricle"), ("--myocardium", "myocardium"), ("--lv", "left ventricle")):
        example = ". Where 1 is the left ventricle and 3 the right, --lv 1 is enough" * (flag == "--lv")
        roles.add_argument(flag, **_REPEATED, help=f"marks the {name}; implies --heart" + example)


def _add_anatomy(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the scan and the patient", "These overrule what the files say.")
    group.add_argument("--axis", choices=AXES, help="the axis across the slices (default: the coarse or painted one)")
    text = "the heart's width relative to an adult's, such as 0.1 for a mouse"
    group.add_argument("--heart-size", type=positive, metavar="X", help=text)
    group.add_argument(
        "--heart-rate", type=heart_rate, metavar="BPM", help="in beats a minute; the frames make one beat"
    )
    group.add_argument("--height", dest="height_m", type=height_m, metavar="M", help="in m, or in cm")
    group.add_argument("--weight", dest="weight_kg", type=weight_kg, metavar="KG", help="in kg")


def _add_output(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=text)


def _add_one_frame(parser: argparse.ArgumentParser) -> None:
    formats = ".seg.nrrd, .nrrd, .nii.gz, .nii, .mha, .png, .tif, or .dcm for a DICOM SEG, which names the patient"
    _add_output(parser, "OUT", f"the labels, on the image's grid: {formats}")
    parser.add_argument("--picture", type=Path, metavar="PNG", help=_SHEET)
    parser.add_argument("--measures", type=Path, metavar="JSON", help="also write the measures and the flags")
    parser.add_argument("--frame", type=int, metavar="N", help="the frame of a cine, counted from 0")


def _add_corrections(parser: argparse.ArgumentParser) -> None:
    roles = parser.add_argument_group("what the strokes mean", _STROKE)
    roles.add_argument("--outside", **_REPEATED, help="this stroke erases, like one named Outside, Background or BG")
    roles.add_argument(
        "--inside",
        **_REPEATED,
        help="this stroke adds to the start's only label. Without --outside, all other strokes erase",
    )
    pair: dict[str, Any] = _REPEATED | {"type": _pair, "metavar": "STROKE=LABEL"}
    roles.add_argument("--label", **pair, help="this stroke paints that label of the start")
    roles.add_argument(
        "--heart",
        action=argparse.BooleanOptionalAction,
        default=None,
        help="the start's labels 1 to 3 are a heart's, and the stroke value 4 erases (default: if the start says so)",
    )
    roles.add_argument("--leave", **_SEGMENTS, help="keep this segment of the start as it is; it may overlap others")
    _add_files(parser, pictures=True, cines=False)
    _add_fields(parser.add_argument_group("level-set parameters"), Parameters)


def _add_files(parser: argparse.ArgumentParser, *, pictures: bool, cines: bool) -> None:
    files = parser.add_argument_group("ambiguous files")
    files.add_argument(
        "--series", type=series_numbers, action="extend", default=[], metavar="N", help="DICOM series: 5, 5-14 or 5,7"
    )
    files.add_argument("--nifti-form", choices=("sform", "qform"), help="the one to trust where they disagree")
    files.add_argument(
        "--spacing",
        type=positive,
        nargs=3,
        metavar=("I", "J", "K"),
        help="the true voxel size in mm, if the header is wrong",
    )
    files.add_argument(
        "--by-index", action="store_true", help="match labels to the image voxel for voxel, whatever their header says"
    )
    if cines:
        files.add_argument("--slices-are-frames", action="store_true", help="the third axis of a 3D file is time")
        files.add_argument("--leave", **_SEGMENTS, help="pass over this segment of labels; it may overlap others")
    if pictures:
        files.add_argument("--pixel-size", type=positive, metavar="MM", help="of a PNG or TIFF image")


def _add_shared(parser: argparse.ArgumentParser, *, single_frames: bool, cines: bool) -> None:
    roles = parser.add_argument_group("what the strokes mean", _STROKE)
    roles.add_argument(
        "--inside",
        **_REPEATED,
        help="lies inside the object; several make one object. Without it, each stroke is an object of its own",
    )
    roles.add_argument("--outside", **_REPEATED, help="lies outside; with --inside alone, every other stroke does")
    _add_heart(
        roles,
        "a label map holds 1 right ventricle, 2 myocardium, 3 left ventricle and 4 outside"
        + ", as is assumed for a cine" * cines
        + ". Segments named LV, Myocardium and RV need no flag",
    )

    run = parser.add_argument_group("how to run")
    run.add_argument(
        "--find",
        action="store_true",
        help="find the whole heart with the network, as without strokes; its weights are for non-commercial use only",
    )
    run.add_argument(
        "--papillary",
        choices=("blood", "mass"),
        default="blood",
        help="what a heart's papillary muscles and trabeculae count as (default: blood)",
    )
    _add_anatomy(parser)
    _add_files(parser, pictures=single_frames, cines=cines)
    _add_fields(parser.add_argument_group("level-set parameters"), Parameters)
    if single_frames:
        roles.add_argument("--initial", metavar="STROKE_OR_FILE", help="the area where one object's contour starts")
        run.add_argument("--mode", choices=("auto", "slices", "3d"), help="auto solves thick slices one by one")
        run.add_argument("--method", choices=METHODS, help="default: level-set")
        _add_fields(parser.add_argument_group("graph-cut parameters"), GraphCutParameters)


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")


def flags_for(kind: type, arguments: argparse.Namespace) -> dict[str, Any]:
    """The values of the flags that are named like a dataclass's fields. Its defaults serve for those not given."""
    values = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(kind)}
    return {name: tuple(each) if isinstance(each, list) else each for name, each in values.items() if each is not None}


def _add_fields(group: argparse._ArgumentGroup, settings: type) -> None:
    """A flag for each field of a dataclass, with the help that its docstring gives."""
    hints = typing.get_type_hints(settings)
    documented = dict(re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(settings) or "", re.MULTILINE))
    for field in dataclasses.fields(settings):
        hint = hints[field.name]
        kind: dict[str, Any] = {"type": int if hint is int else float, "metavar": "N" if hint is int else "X"}
        if typing.get_origin(hint) is typing.Literal:
            kind = {"choices": typing.get_args(hint)}
        elif hint is bool:
            kind = {"action": argparse.BooleanOptionalAction}
        text = " ".join(documented.get(field.name, "").replace("None suits", "The default suits").split())
        default = "" if field.default is None else f" (default: {field.default})"
        group.add_argument(flag_of(field.name), **kind, help=(text + default).replace("%", "%%"))


def series_numbers(text: str) -> list[int]:
    try:
        return volume.series_numbers(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(error) from error


def _pair(text: str) -> tuple[str, str]:
    stroke, _, label = text.rpartition("=")
    if not stroke or not label:
        raise argparse.ArgumentTypeError(f"{text!r} is not a stroke and a label, as in Segment_1=Liver or 1=5")
    return stroke, label


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def positive(text: str, what: str = "a number above 0, such as 1.25", low: float = 0, high: float = math.inf) -> float:
    with contextlib.suppress(ValueError):
        if low < float(text) < high:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not {what}")


heart_rate = functools.partial(positive, what="a rate in beats a minute, such as 65", low=10)
weight_kg = functools.partial(positive, what="a weight in kg, such as 70", high=700)


def height_m(text: str) -> float:
    """Nobody is 3 m tall, so a larger number is in cm."""
    height = positive(text, "a height in m or cm, such as 1.75", high=300)
    return height / 100 if height > 3 else height
