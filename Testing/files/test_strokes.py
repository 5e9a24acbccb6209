import gzip

import numpy as np
import pytest
from PIL import Image, ImageDraw

import clsm
from clsm.files.placement import place_strokes
from clsm.files.reading import read_image, read_strokes
from clsm.files.volume import Grid
from files.samples import MATRIX, RAS, save, save_segments, shifted

SHAPE = (5, 12, 14)
GRID = Grid(SHAPE, MATRIX)


@pytest.fixture
def labels():
    """One voxel wide, and on the first and the last slice."""
    array = np.zeros(SHAPE, np.uint8)
    array[0, 3, 2:9], array[4, 2:11, 13], array[2, 6, 5] = 1, 2, 7
    return array


def on_grid(path, grid=GRID):
    result = np.zeros(grid.shape, int)
    for stroke in place_strokes(read_strokes(path), grid):
        result.flat[stroke.voxels] = stroke.value
    return result


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i8", "f4", "f8"])
def test_a_label_map_may_have_any_numeric_type(tmp_path, labels, dtype):
    assert np.array_equal(on_grid(save(tmp_path / "a.nrrd", labels.astype(dtype))), labels)


OTHER_GRIDS = {
    "cropped": lambda a: (a[:, 2:11, 2:], shifted(2, 2)),
    "padded": lambda a: (np.pad(a, 3), shifted(-3, -3, -3)),
    "mirrored": lambda a: (a[::-1, :, ::-1], shifted(13, 0, 4, scale=(-1, 1, -1))),
    "transposed": lambda a: (a.T, MATRIX[:, [2, 1, 0, 3]]),
    "twice finer": lambda a: (np.kron(a, np.ones((2, 2, 2), "u1")), shifted(-0.25, -0.25, -0.25, scale=(0.5,) * 3)),
    "a little off": lambda a: (a, shifted(0.3, -0.2, 0.1)),
}


@pytest.mark.parametrize("change", OTHER_GRIDS)
def test_strokes_are_matched_by_position(tmp_path, labels, change):
    assert np.array_equal(on_grid(save(tmp_path / "a.nii.gz", *OTHER_GRIDS[change](labels))), labels)


@pytest.mark.parametrize("offset", [0, 2])
def test_a_thin_stroke_on_a_finer_grid_does_not_fall_between_the_voxels(tmp_path, labels, offset):
    fine = np.zeros(np.multiply(SHAPE, 3), np.uint8)
    fine[offset::3, offset::3, offset::3] = labels
    path = save(tmp_path / "a.nrrd", fine, shifted(*[-1 / 3] * 3, scale=(1 / 3,) * 3))
    assert np.array_equal(on_grid(path), labels)


def test_a_coarser_stroke_covers_all_its_voxels_up_to_the_border(tmp_path, labels):
    finer = Grid((10, 24, 28), shifted(-0.25, -0.25, -0.25, scale=(0.5,) * 3))
    assert np.array_equal(on_grid(save(tmp_path / "a.mha", labels), finer), np.kron(labels, np.ones((2, 2, 2))))


def test_names_keep_their_accents_and_punctuation(tmp_path, labels):
    names = {1: "Cavité: VG := 1", 2: "左心室 \\n", 7: "two\nlines"}
    path = save_segments(tmp_path / "a.seg.nrrd", labels, names)
    assert {stroke.value: stroke.name for stroke in place_strokes(read_strokes(path), GRID)} == names


def old_header(*lines):
    names = ["Segment0_ID:=a", "Segment0_Name:=Cavité", "Segment1_ID:=b", "Segment1_Name:=b"]
    return "\n".join(["NRRD0004", "type: unsigned char", "dimension: 4", "encoding: gzip", *lines, *names, "", ""])


def vectors(rows):
    return " ".join(str(tuple(row.tolist())).replace(" ", "") for row in rows)


def test_slicer_4_gave_each_segment_a_layer_and_no_value(tmp_path, labels):
    header = old_header(
        "space: left-posterior-superior",
        "sizes: 2 12 12 5",
        "kinds: list domain domain domain",
        f"space directions: none {vectors(MATRIX[:3, :3].T)}",
        f"space origin: {vectors([shifted(i=2)[:3, 3]])}",
        "Segmentation_ReferenceImageExtentOffset:=2 0 0",
    )
    layers = np.stack([labels == 1, labels == 2], axis=-1)[:, :, 2:].astype(np.uint8) * 255
    (tmp_path / "a.seg.nrrd").write_bytes(header.encode("cp1252") + gzip.compress(layers.tobytes()))
    assert np.array_equal(on_grid(tmp_path / "a.seg.nrrd"), labels % 7)
    assert read_strokes(tmp_path / "a.seg.nrrd").segments[0].structure.name == "Cavité"


def test_the_format_of_2016_is_in_ras_with_the_origin_of_the_uncropped_grid(tmp_path, labels):
    ras = RAS @ MATRIX
    header = old_header(
        "space dimension: 4",
        "sizes: 12 12 5 2",
        "kinds: domain domain domain domain",
        f"space directions: {vectors(ras[:, :3].T)} (0,0,0,1)",
        f"space origin: {vectors([ras[:, 3] * (1, 1, 1, 0)])}",
        "Segmentation_Extent:=2 13 0 11 0 4",
    )
    layers = np.stack([labels == 1, labels == 2])[..., 2:]
    (tmp_path / "a.seg.nrrd").write_bytes(header.encode() + gzip.compress(layers.tobytes()))
    assert np.array_equal(on_grid(tmp_path / "a.seg.nrrd"), labels % 7)


PALETTES = {
    "pure": ((0, 0, 255), (255, 0, 0), (0, 255, 0)),
    "a paint program's": ((63, 72, 204), (237, 28, 36), (34, 177, 76)),
}


@pytest.mark.parametrize("palette", PALETTES)
@pytest.mark.parametrize("ground", [(90, 90, 90, 255), (255, 0, 255, 0)], ids=["on the image", "transparent"])
def test_colours_are_roles_and_a_crossed_green_outline_is_filled(tmp_path, palette, ground):
    blue, red, green = PALETTES[palette]
    picture = Image.new("RGBA", (80, 60), ground)
    pen = ImageDraw.Draw(picture)
    pen.ellipse((15, 10, 65, 50), outline=green)
    pen.line((30, 30, 39, 30), blue)
    pen.line((50, 2, 50, 57), red, width=5)
    picture.save(tmp_path / "a.png")
    volume = read_strokes(tmp_path / "a.png")
    assert [segment.structure.name for segment in volume.segments] == ["Inside", "Outside", "Initial contour"]
    inside, outside, initial = volume.voxels[:, 0] > 0
    assert (inside.sum(), outside.sum()) == (10, 5 * 56)
    assert initial[30, 15:66].all() and initial[10:51, 40].all() and not initial[:5].any()
    assert initial.sum() == pytest.approx(np.pi * 25.5 * 20.5, rel=0.03)


@pytest.mark.parametrize(("colour", "message"), [("yellow", "x = 20"), ("lime", "not closed"), ("gray", "no coloured")])
def test_an_unknown_colour_or_an_open_outline_is_refused(tmp_path, colour, message):
    picture = Image.new("RGB", (80, 60))
    ImageDraw.Draw(picture).line((20, 5, 70, 30, 20, 55), colour)
    picture.save(tmp_path / "a.tif")
    with pytest.raises(clsm.InputError, match=message):
        read_strokes(tmp_path / "a.tif")


def test_slicer_s_one_and_two_layer_files_agree(real_data):
    folder = real_data / "slicer-files"
    grid = read_image(folder / "CTChest4.nrrd").grid
    one, two = (
        {stroke.name: stroke for stroke in place_strokes(read_strokes(folder / f"{name}.seg.nrrd"), grid)}
        for name in ("Segmentation", "SegmentationOverlapping")
    )
    assert set(two) - set(one) == {"overlapping sphere"}
    assert all(np.array_equal(stroke.voxels, two[name].voxels) for name, stroke in one.items())
    assert np.intersect1d(two["overlapping sphere"].voxels, two["right lung"].voxels).size > 0
