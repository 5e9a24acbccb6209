"""Other tools' masks and images give the right labels and sizes, or a message that names the cause."""

import json
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from scipy import ndimage

import clsm
from clsm.cli.start import read_labels
from clsm.files.reading import ReadOptions, read_image
from clsm.files.volume import Grid, StackHints, Volume
from clsm.files.writing import encode
from files.samples import MATRIX, RAS, dicom_image, item, load, save, save_dicom, save_segments, shifted

NOWHERE = dict.fromkeys(["ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "TriggerTime"])
NO_THICKNESS = dict.fromkeys(["SliceThickness", "SpacingBetweenSlices"])
CORONAL = np.array([[1.5, 0, 0, 4], [0, 0, 9, -7], [0, -2, 0, 30], [0, 0, 0, 1]])


def labels_of(path, image=None):
    return read_labels(Path(path), ReadOptions(), image and Path(image))


@pytest.mark.parametrize("matrix", [MATRIX, CORONAL, np.diag([1.5, 2, 9, 1]) + np.eye(4, k=3)])
def test_a_2d_nifti_keeps_its_place_and_thickness(command, heart, matrix):
    for name, voxels in (("i.nii", heart.image[1]), ("s.nii", heart.strokes[1])):
        nibabel.Nifti1Image(voxels.T, RAS @ matrix).to_filename(name)
    command("segment", "i.nii", "s.nii", "--inside", 3, "-o", "a.nii", "--measures", "a.json")
    labels, placed = load("a.nii")
    assert placed == pytest.approx(matrix, abs=1e-4)
    volume = json.loads(Path("a.json").read_text(encoding="utf-8"))["structures"][0]["volume_ml"]
    assert volume == pytest.approx(labels.sum() * abs(np.linalg.det(matrix)) / 1000, 1e-3)


def test_strokes_that_slicer_painted_on_a_flattened_2d_nifti_leave_the_result_in_place(command, heart):
    matrix = np.diag([1.5, 2, 9, 1]) + np.eye(4, k=1) * [0, 0, 0, 40]
    nibabel.Nifti1Image(heart.image[1].T, RAS @ matrix).to_filename("i.nii")
    command(
        "segment", "i.nii", save("s.nrrd", heart.strokes[1:2], np.diag([1.5, 2, 1, 1])), "--inside=3", "-o", "a.nii"
    )
    labels, placed = load("a.nii")
    assert placed == pytest.approx(matrix) and labels[heart.strokes[1:2] == 3].all()


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("spoilt", [0, 1])
def test_voxels_that_are_no_numbers_are_refused_in_nifti_too(refused, heart, value, spoilt):
    arrays = [heart.image.astype("f4"), heart.strokes.astype("f4")]
    arrays[spoilt][1, 30, 30] = value
    files = [save(f"{n}.nii.gz", array, heart.matrix) for n, array in enumerate(arrays)]
    assert "NaN or infinite" in refused("segment", *files, "--heart", "-o", "a.nii")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f4"])
def test_nifti_is_read_as_nibabel_reads_it(tmp_path, frames, kind, order, dtype):
    image = kind(frames.T / 7, None, kind.header_class(endianness=order), dtype=dtype)
    image.set_qform(RAS @ MATRIX @ np.diag([1, 1, -1, 1]), 1)
    image.to_filename(tmp_path / "a.nii.gz")
    theirs, ours = nibabel.load(tmp_path / "a.nii.gz"), read_image(tmp_path / "a.nii.gz")
    np.testing.assert_allclose(ours.voxels, theirs.get_fdata().T, rtol=1e-6, atol=1e-5)
    assert RAS @ ours.grid.matrix == pytest.approx(theirs.affine, abs=1e-4)


def test_itk_opens_a_sheared_result_with_the_true_voxel_volume(tmp_path, frames):
    matrix = MATRIX @ (np.eye(4) + np.diag([0, 0.8, 0], k=1))
    (tmp_path / "a.nii").write_bytes(encode(Volume(frames[:1], Grid(frames.shape[1:], matrix)), ".nii"))
    assert SimpleITK.ReadImage(tmp_path / "a.nii").GetSpacing() == pytest.approx((1.5, 2, 8))
    assert nibabel.load(tmp_path / "a.nii").affine == pytest.approx(RAS @ matrix, abs=1e-4)


def test_a_named_stroke_whose_value_changes_is_mentioned(command, heart):
    strokes = np.uint8([0, 2, 0, 1, 3])[heart.strokes]
    files = heart.files[0], save_segments("s.seg.nrrd", strokes, {1: "LV", 2: "RV", 3: "BG"}, heart.matrix)
    assert "'LV' from 1 to 3, 'RV' from 2 to 1." in command("segment", *files, "-o", "a.nii").err
    assert "label value" not in command("segment", *files, "--no-heart", "-o", "a.nii").err
    assert (load("a.nii")[0][strokes == 1] == 1).all()


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
def test_the_image_and_the_strokes_the_other_way_round_are_refused(refused, heart, dtype):
    image = save("i.nii", (heart.image * (250 / heart.image.max())).astype(dtype), heart.matrix)
    assert "swapped" in refused("segment", heart.files[1], image, "-o", "a.nii")


def test_many_thin_strokes_are_no_image(tmp_path):
    lines = np.zeros((1, 200, 30), np.uint8)
    lines[0, ::2] = np.arange(101, 201)[:, None]
    assert len(labels_of(save(tmp_path / "a.nii", lines)).segments) == 100


@pytest.mark.parametrize(("top", "slope"), [(255, 2.5), (255, 5), (255, 6), (100, 2), (100, 5), (65535, 4)])
def test_a_confident_map_in_whole_numbers_is_not_taken_for_labels(tmp_path, heart, top, slope):
    depth = ndimage.distance_transform_edt(heart.truth[1] == 3) - ndimage.distance_transform_edt(heart.truth[1] != 3)
    shares = np.rint(top / (1 + np.exp(-slope * depth))).astype(np.uint16)
    with pytest.raises(clsm.InputError, match="probability"):
        labels_of(save(tmp_path / "a.nii", shares[None]))
    assert len(labels_of(save(tmp_path / "a.nii", heart.truth * np.uint8(85))).segments) == 3


def test_a_map_that_never_reaches_0_is_refused_and_a_label_255_beside_small_ones_is_not(tmp_path, heart):
    with pytest.raises(clsm.InputError, match="probability"):
        labels_of(save(tmp_path / "a.nii", np.uint8([3, 3, 3, 252])[heart.truth]))
    labels = np.uint8([0, 1, 2, 255])[heart.truth]
    assert np.array_equal(labels_of(save(tmp_path / "a.nii", labels)).labels[0], labels)


@pytest.mark.parametrize(("top", "dtype"), [(1, "f4"), (255, "u1")])
@pytest.mark.parametrize("with_image", [False, True])
def test_a_padded_softmax_gives_the_likeliest_class(tmp_path, heart, top, dtype, with_image):
    shares = np.array([top * (0.02 + 0.92 * (heart.truth == label)) for label in range(4)]).astype(dtype)
    shares[..., :2, :] = shares[..., -2:] = 0
    found = labels_of(save(tmp_path / "a.nii", shares, heart.matrix), heart.files[0] if with_image else None)
    assert np.array_equal(found.labels[0], heart.truth)


@pytest.mark.parametrize(("classes", "message"), [((1, 2, 3), "do not sum to 1"), ((1, 2, 3, 0), "not the background")])
def test_channels_whose_first_is_an_organ_are_refused(tmp_path, heart, classes, message):
    with pytest.raises(clsm.InputError, match=message):
        labels_of(save(tmp_path / "a.nii", np.uint8([heart.truth == label for label in classes])))


def test_a_folder_with_a_mask_for_each_organ(tmp_path, heart):
    for name, label in {"aorta": 9, "heart_myocardium": 2, "heart_ventricle_left": 3}.items():
        save(tmp_path / f"{name}.nii.gz", np.uint8(heart.truth == label), heart.matrix)
    (tmp_path / "statistics.json").write_text("{}")
    found = labels_of(tmp_path, heart.files[0])
    assert np.array_equal(found.labels[0], heart.truth * (heart.truth > 1))
    assert [segment.name for segment in found.segments] == ["aorta", "heart_myocardium", "heart_ventricle_left"]
    for voxels, matrix, message in (
        (heart.truth > 0, heart.matrix, "--leave 'other'"),
        (heart.truth == 1, MATRIX, "another grid"),
        (heart.truth, heart.matrix, "other.nrrd: It is no mask"),
    ):
        save(tmp_path / "other.nrrd", np.uint8(voxels), matrix)
        with pytest.raises(clsm.InputError, match=message):
            labels_of(tmp_path)


@pytest.mark.parametrize("is_old", [False, True])
def test_mitk_s_groups_of_labels_are_layers(tmp_path, heart, is_old):
    groups = [{1: "RV", 3: "LV"}, {2: "Wall"}]
    table = [{"labels": [{"name": name, "value": n} for n, name in group.items()]} for group in groups]
    xml = '<Label><property key="name"><string value="{}"/></property><property key="value"><unsigned value="{}"/>'
    old = {
        f"org.mitk.label_{layer:03d}_{n:05d}": xml.format(name, n) + "</property></Label>"
        for layer, group in enumerate(groups)
        for n, name in (group | {0: "Exterior"}).items()
    }
    keys = old if is_old else {"org.mitk.multilabel.segmentation.labelgroups": json.dumps(table)}
    layers = np.array([heart.truth.T * np.isin(heart.truth.T, [*group]) for group in groups])
    nrrd.write(str(tmp_path / "a.nrrd"), layers, {"kinds": ["vector", "domain", "domain", "domain"], **keys})
    found = labels_of(tmp_path / "a.nrrd")
    assert np.array_equal(found.labels, heart.truth[None])
    assert {segment.value: segment.name for segment in found.segments} == groups[0] | groups[1]


def test_a_nrrd_key_may_look_like_a_field(tmp_path):
    head = (
        "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 2 2 2\nencoding: raw\ntype:scanner:=x\nsizes:=9\ncontent: a:=b\n\n"
    )
    (tmp_path / "a.nrrd").write_bytes(head.encode() + bytes(range(8)))
    assert read_image(tmp_path / "a.nrrd").voxels.ravel().tolist() == list(range(8))


@pytest.mark.parametrize("part", [1, slice(None)])
@pytest.mark.parametrize("dtype", ["i8", "u8", "f8"])
def test_tiff_labels_of_64_bits(tmp_path, heart, part, dtype):
    tifffile.imwrite(tmp_path / "a.tif", heart.truth[part].astype(dtype), photometric="minisblack")
    assert np.array_equal(labels_of(tmp_path / "a.tif").labels.squeeze(), heart.truth[part])


def region(left, right, mm, top=0):
    units = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    sides = {"RegionLocationMinX0": left, "RegionLocationMaxX1": right, "RegionLocationMinY0": top}
    return item(PhysicalDeltaX=mm / 10, PhysicalDeltaY=mm / 10, **units, **sides)


def ultrasound(path, pixels, photometric="MONOCHROME2", regions=((0, 69, 2),), **tags):
    tags["SequenceOfUltrasoundRegions"] = [region(*each) for each in regions]
    dataset = dicom_image(np.zeros((2, 2)), Modality="US", **NOWHERE, **NO_THICKNESS, **tags)
    dataset.set_pixel_data(np.uint8(pixels), photometric, 8)
    dataset.save_as(path, enforce_file_format=True)
    return Path(path)


def test_a_slice_without_a_thickness_has_an_area_at_the_scale_of_its_region(command, refused, heart):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(heart.strokes[1]), "s.png")
    grey, flags = (
        heart.image[1] * (250 / heart.image.max()),
        ["s.png", "--inside=3", "-o", "a.nii", "--measures=a.json"],
    )
    inset = ultrasound("inset.dcm", grey, regions=[(0, 9, 6), (10, 69, 2)])
    assert "regions have different scales: 6 mm" in refused("segment", inset, *flags)
    flat = SimpleITK.GetImageFromArray(grey)
    flat.SetSpacing((2, 2))
    SimpleITK.WriteImage(flat, "flat.nrrd")
    for image, *more in ([ultrasound("echo.dcm", grey)], [inset, "--pixel-size", 2], ["flat.nrrd"]):
        command("segment", image, *flags, *more)
        (found,) = json.loads(Path("a.json").read_text(encoding="utf-8"))["structures"]
        assert "volume_ml" not in found and found["area_mm2"] == pytest.approx(4 * load("a.nii")[0].sum())


@pytest.mark.parametrize("ending", ["nii", "nrrd", "mha", "dcm"])
@pytest.mark.parametrize(("regions", "key", "size"), [([(0, 69, 2)], "area_mm2", 4), ([], "area_pixels", 1)])
def test_a_result_without_a_thickness_or_a_scale_is_measured_without_them(command, heart, ending, regions, key, size):
    if ending == "dcm":
        pytest.importorskip("highdicom")
    for name, labels in (("start.png", heart.truth[1] == 3), ("none.png", heart.truth[1] == 9)):
        SimpleITK.WriteImage(SimpleITK.GetImageFromArray(np.uint8(labels)), name)
    image = ultrasound("echo.dcm", heart.truth[1], regions=regions)
    command("refine", image, "start.png", "none.png", "-o", f"a.{ending}")
    command("measure", f"a.{ending}", "-o", "a.json")
    (found,) = json.loads(Path("a.json").read_text(encoding="utf-8"))["structures"]
    assert "volume_ml" not in found and found[key] == pytest.approx(size * (heart.truth[1] == 3).sum())


def test_a_clip_gets_areas_and_an_inset_says_that_its_scale_is_local(command, beat):
    clip = ultrasound("echo.dcm", beat.truth[:, 1], regions=[(0, 9, 6)], FrameTime=20)
    flags = save("a.nii", beat.truth[:, 1:2], np.eye(4)), "--image", clip, "--by-index", "-o", "a.json"
    printed = command("measure", *flags)
    assert "ED area" in printed.out and "mL" not in printed.out and "small region only: 6 mm" in printed.err
    printed = command("measure", *flags, "--spacing", 2, 2, 8)
    assert "EDV" in printed.out and "small region" not in printed.err


def test_a_cine_that_is_labelled_at_two_phases_has_their_ejection_fraction(command, beat):
    sizes = (beat.truth == 3).sum(axis=(1, 2, 3))
    labels = beat.truth * np.isin(range(6), (sizes.argmax(), sizes.argmin()))[:, None, None, None]
    files = beat.files[0], save("a.nii", labels, beat.matrix), save("none.nii", 0 * beat.strokes, beat.matrix)
    command("refine", *files, "--frame", 1, "-o", "b.nii", "--measures", "a.json")
    left = json.loads(Path("a.json").read_text(encoding="utf-8"))["structures"][2]
    assert left["ejection_fraction_percent"] == pytest.approx(100 * (1 - sizes.min() / sizes.max()), 1e-4)


def test_grey_ultrasound_in_rgb_or_with_a_palette_is_read_and_doppler_is_refused(tmp_path, frames):
    clip, greys = np.uint8(frames[:, 0]), np.random.default_rng(0).permutation(256)
    colours = np.stack([clip] * 3, axis=-1)
    assert np.array_equal(read_image(ultrasound(tmp_path / "a", colours, "RGB", FrameTime=20)).voxels[:, 0], clip)
    tables = {}
    for colour in ("Red", "Green", "Blue"):
        tables[f"{colour}PaletteColorLookupTableDescriptor"] = [256, 0, 16]
        tables[f"{colour}PaletteColorLookupTableData"] = (greys * 257).astype("<u2").tobytes()
    indexed = ultrasound(tmp_path / "b", np.argsort(greys)[clip], "PALETTE COLOR", FrameTime=20, **tables)
    assert np.array_equal(read_image(indexed).voxels[:, 0], clip * 257.0)
    colours[:, :4, :, 0] = 255
    with pytest.raises(clsm.InputError, match="colour"):
        read_image(ultrasound(tmp_path / "c", colours, "RGB", FrameTime=20))
    with_banner = ultrasound(tmp_path / "d", colours, "RGB", [(0, 13, 2, 4)], FrameTime=20)
    assert np.array_equal(read_image(with_banner).voxels[:, 0], clip)


@pytest.mark.parametrize(
    ("spacing", "key", "size"),
    [((1, 1, 1), "area_pixels", 1), ((2, 2, 1), "area_mm2", 4), ((2, 2, 5), "volume_ml", 0.02)],
)
def test_a_picture_takes_only_the_sizes_that_someone_set_for_its_strokes(command, heart, spacing, key, size):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(np.uint8(heart.image[1] / 2)), "a.png")
    strokes = save("s.nrrd", heart.strokes[1:2], np.diag([*spacing, 1]))
    command("segment", "a.png", strokes, "--inside=3", "-o", "a.nii", "--measures=a.json")
    (found,) = json.loads(Path("a.json").read_text(encoding="utf-8"))["structures"]
    assert found[key] == pytest.approx(size * load("a.nii")[0].sum())


def test_an_enhanced_ultrasound_volume(tmp_path, frames):
    dataset = dicom_image(frames.reshape(15, 12, 14), SOPClassUID=pydicom.uid.EnhancedUSVolumeStorage, **NOWHERE)
    dataset.SharedFunctionalGroupsSequence = [
        item(
            PlaneOrientationVolumeSequence=[item(ImageOrientationVolume=[1, 0, 0, 0, 1, 0])],
            PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.4])],
        )
    ]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionVolumeSequence=[item(ImagePositionVolume=[0, 0, 0.7 * k])],
            TemporalPositionSequence=[item(TemporalPositionTimeOffset=0.05 * t)],
        )
        for t, k in np.ndindex(3, 5)
    ]
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    volume = read_image(tmp_path / "a.dcm")
    assert np.array_equal(volume.voxels, frames) and volume.grid.spacing == pytest.approx((0.7, 0.5, 0.4))
    assert volume.times_ms == pytest.approx((0, 50, 100))


@pytest.mark.parametrize("step", [8, -8])
def test_a_gated_spect(tmp_path, frames, step):
    slots, slices = np.indices((3, 5)).reshape(2, -1) + 1
    tags = {"Modality": "NM", "TriggerTime": None, "SpacingBetweenSlices": step, "k": 4 * (step < 0)}
    pixels = frames[:, :: step // 8].reshape(15, 12, 14)
    dataset = dicom_image(pixels, TimeSlotVector=slots.tolist(), SliceVector=slices.tolist(), **tags)
    place = {name: dataset.pop(name).value for name in ("ImagePositionPatient", "ImageOrientationPatient")}
    dataset.DetectorInformationSequence = [item(**place)]
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    volume = read_image(tmp_path / "a.dcm")
    assert np.array_equal(volume.voxels, frames) and volume.grid.matrix == pytest.approx(MATRIX, abs=1e-3)


@pytest.mark.parametrize("name", ["", "again"])
@pytest.mark.parametrize("step", [0, 1])
def test_stacks_that_lie_half_a_slice_apart_stay_two(tmp_path, frames, name, step):
    save_dicom(tmp_path / "a", frames, lambda k, t: {"series": 5 + step * k})
    save_dicom(
        tmp_path / "b", frames + 1, lambda k, t: {"series": 20 + step * k, "k": k + 0.5, "SeriesDescription": name}
    )
    with pytest.raises(clsm.InputError, match="2 stacks"):
        read_image(tmp_path)


def test_thin_stacks_that_fill_each_other_s_gaps_are_mentioned(tmp_path, frames):
    save_dicom(tmp_path, frames, lambda k, t: {"series": 5 + k % 2, "k": k / 2, "SliceThickness": 4})
    volume = read_image(tmp_path)
    assert "interleave" in volume.notes[0] and volume.grid.matrix == pytest.approx(shifted(scale=(1, 1, 0.5)), abs=1e-3)


def test_a_classic_multi_frame_cine_without_timing_is_not_read_as_slices(tmp_path, frames):
    for k in range(5):
        dicom_image(frames[:, k], k, TriggerTime=None).save_as(tmp_path / str(k), enforce_file_format=True)
    volume = read_image(tmp_path)
    assert np.array_equal(volume.voxels, frames) and "taken as phases" in volume.notes[0]
    assert np.array_equal(read_image(tmp_path / "0", hints=StackHints(cine=True)).voxels, frames[:, :1])
    assert "--slices-are-frames" in read_image(tmp_path / "0").notes[0]
