"""DICOM SEG and RTSTRUCT files of other tools, and what other tools make of ours."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import uid

import clsm
from clsm.cli.start import read_labels
from clsm.files.reading import ReadOptions, read_image
from files.samples import MATRIX, dicom_image, item, load, save, save_dicom, save_segments, shifted

pytest.importorskip("highdicom")

LABELS = np.zeros((3, 5, 12, 14), np.uint8)
for t in range(3):
    LABELS[t, 1:4, 2 : 9 - t, 2:6], LABELS[t, 2:, 3:8, 8 + t : 13] = 1, 2
LONG_CODE = "900000011000000108"


def image_uid(t, k):
    return f"2.25.9{t}{k}"


def time_of(t, k):
    return (40.0 + 9 * k) * t


def scan(folder, frames, **tags):
    own = {"FrameOfReferenceUID": "2.25.3", **tags}
    return save_dicom(
        Path(folder), frames, lambda k, t: {"SOPInstanceUID": image_uid(t, k), "TriggerTime": time_of(t, k), **own}
    )


def seg(path, phases, names=("A", "B"), kind="BINARY", first=1, source=image_uid, time=time_of, **tags):
    """`phases` has a label map for each frame. The segments are numbered from `first`."""
    numbers, planes, groups = range(first, first + len(names)), [], []
    for t, labels in phases.items():
        for number in [None] if kind == "LABELMAP" else numbers:
            for k, plane in enumerate(labels if number is None else labels == number):
                planes.append(plane)
                group = item(
                    PlanePositionSequence=[item(ImagePositionPatient=shifted(k=k)[:3, 3].round(4).tolist())],
                    SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
                    DerivationImageSequence=[item(SourceImageSequence=[item(ReferencedSOPInstanceUID=source(t, k))])],
                    CardiacSynchronizationSequence=[item(NominalCardiacTriggerDelayTime=time(t, k))],
                )
                groups.append(group)
    code = [item(LongCodeValue=LONG_CODE, CodingSchemeDesignator="SCT", CodeMeaning="Organ")]
    codes = {"SegmentedPropertyCategoryCodeSequence": code, "SegmentedPropertyTypeCodeSequence": code}
    dataset = dicom_image(LABELS[0, 0], Modality="SEG", TriggerTime=None, FrameOfReferenceUID="2.25.3", series=300)
    dataset.set_pixel_data(np.uint8(planes), "MONOCHROME2", 8)
    dataset.update({"SOPClassUID": uid.SegmentationStorage, "SegmentationType": kind, **tags})
    dataset.PerFrameFunctionalGroupsSequence, dataset.SharedFunctionalGroupsSequence = groups, [item()]
    dataset.SegmentSequence = [
        item(SegmentNumber=number, SegmentLabel=name, SegmentAlgorithmType="MANUAL", **codes)
        for number, name in zip(numbers, names, strict=True)
    ]
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return Path(path)


def read(path, image=None):
    return read_labels(Path(path), ReadOptions(), image)


def nothing(t, k):
    return None


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("marks", [{"source": nothing}, {"time": nothing}])
@pytest.mark.parametrize("phases", [[1], [0, 2]])
def test_phases_go_to_their_frames_by_uid_or_by_trigger_time(frames, marks, phases):
    found = read(seg("a.dcm", {t: LABELS[t] for t in phases}, **marks), scan("scan", frames))
    assert found.frames == phases and np.array_equal(found.labels[phases], LABELS[phases])


@pytest.mark.parametrize("instance", ["", "2.25.7"])
def test_uids_that_an_anonymiser_emptied_or_made_alike_pick_no_frame(frames, instance):
    folder = scan("scan", frames)
    for path in folder.iterdir():
        dataset = pydicom.dcmread(path)
        dataset.SOPInstanceUID = instance
        dataset.save_as(path)
    assert read(seg("a.dcm", {1: LABELS[1]}, source=lambda t, k: instance), folder).frames == [1]


@pytest.mark.parametrize("marks", [{"time": nothing}, {"time": lambda t, k: 500 + t}])
def test_phases_that_cannot_be_placed_are_never_joined(frames, marks):
    with pytest.raises(clsm.InputError, match="several phases"):
        read(seg("a.dcm", {0: LABELS[0], 2: LABELS[2]}, source=nothing, **marks), scan("scan", frames))


def test_in_several_files_the_name_tells_the_segment(frames):
    seg("segs/1.dcm", {0: np.uint8(LABELS[0] == 1)}, ["A"])
    seg("segs/2.dcm", {0: np.uint8(LABELS[0] == 2)}, ["B"])
    seg("segs/3.dcm", {2: np.uint8([0, 2, 1])[LABELS[2]]}, ["B", "A"])
    found = read("segs", scan("scan", frames))
    assert np.array_equal(found.labels[::2], LABELS[::2]) and [each.name for each in found.segments] == ["A", "B"]
    seg("segs/4.dcm", {0: np.uint8(LABELS[0] == 1)}, ["A"])
    with pytest.raises(clsm.InputError, match="several SEG files"):
        read("segs", Path("scan"))


def test_a_fractional_seg_that_holds_a_mask():
    found = read(seg("a.dcm", {0: LABELS[0]}, kind="FRACTIONAL", MaximumFractionalValue=255))
    assert np.array_equal(found.labels, LABELS[:1]) and "fractional" in found.volume.notes[0]


@pytest.mark.parametrize("tags", [{}, {"PixelPaddingValue": 2}])
def test_a_label_map_whose_background_is_not_0(tags):
    found = read(seg("a.dcm", {0: np.uint8([2, 0, 1])[LABELS[0]]}, ["A", "B", "Background"], "LABELMAP", 0, **tags))
    values = {each.name: each.value for each in found.segments}
    assert np.array_equal(found.labels[0], np.uint8([0, values.pop("A"), values.pop("B")])[LABELS[0]]) and not values


def test_a_seg_of_other_images_is_refused_or_doubted(frames):
    folder, other = scan("scan", frames[:1]), {"source": lambda t, k: f"2.25.5{k}"}
    assert not read(seg("a.dcm", {0: LABELS[0]}), folder).volume.notes
    with pytest.raises(clsm.InputError, match="another patient"):
        read(seg("a.dcm", {0: LABELS[0]}, PatientID="B", **other), folder)
    for tags, words in (
        ({"PatientID": "B"}, "patient"),
        ({"FrameOfReferenceUID": "2.25.8"}, "frame"),
        (other, "series"),
    ):
        assert f"another {words}" in read(seg("a.dcm", {0: LABELS[0]}, **tags), folder).volume.notes[0]


@pytest.mark.parametrize("count", [1, 3])
def test_our_own_seg_keeps_its_values_frames_and_times(command, frames, count):
    labels, folder = np.uint16([0, 300, 7])[LABELS[:count]], scan("scan", frames[:count])
    command("refine", folder, save("a.nii", labels), save("none.nii", 0 * labels), "-o", "out/a.dcm")
    assert np.array_equal(read("out", folder).labels, labels)
    assert np.array_equal(read("out").labels, labels[:, 1:])
    last = pydicom.dcmread(max(Path("out").glob("*.dcm")))
    times = {each.value for each in last.iterall() if each.keyword == "NominalCardiacTriggerDelayTime"}
    assert times == {time_of(count - 1, k) for k in range(1, 5)}


def test_only_a_corrected_segment_is_credited_to_us(command):
    strokes = 0 * LABELS[0]
    strokes[2, 9, 3] = 1
    files = scan("scan", 100 * LABELS[:1]), seg("a.dcm", {0: LABELS[0]}), save("s.nii", strokes)
    command("refine", *files, "-o", "b.dcm")
    corrected, kept = pydicom.dcmread("b.dcm").SegmentSequence
    family = corrected.SegmentationAlgorithmIdentificationSequence[0].AlgorithmFamilyCodeSequence[0]
    assert (corrected.SegmentAlgorithmType, family.CodeValue) == ("SEMIAUTOMATIC", "123111")
    assert kept.SegmentAlgorithmType == "MANUAL" and "SegmentAlgorithmName" not in kept
    assert kept.SegmentedPropertyTypeCodeSequence[0].LongCodeValue == LONG_CODE


def test_a_corrected_segment_keeps_its_description_and_its_tracking_uid(command):
    dataset, strokes = pydicom.dcmread(seg("a.dcm", {0: LABELS[0]})), 0 * LABELS[0]
    kept = {"SegmentDescription": "Lesion 1", "TrackingID": "L1", "TrackingUID": "2.25.44"}
    dataset.SegmentSequence[0].update(kept)
    dataset.save_as("a.dcm")
    strokes[2, 9, 3] = 1
    command("refine", scan("scan", 100 * LABELS[:1]), "a.dcm", save("s.nii", strokes), "-o", "b.dcm")
    corrected = pydicom.dcmread("b.dcm").SegmentSequence[0]
    assert {name: corrected.get(name) for name in kept} == kept and corrected.SegmentAlgorithmType == "SEMIAUTOMATIC"


def test_two_patients_are_not_compared(refused):
    files = seg("a.dcm", {0: LABELS[0]}), seg("b.dcm", {0: LABELS[0]}, PatientID="B")
    assert "another patient" in refused("compare", *files)


UIDS = ["SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "FrameOfReferenceUID"]
SOURCES = {
    "plain": {},
    "emptied UIDs": dict.fromkeys(UIDS, ""),
    "spoilt UIDs": dict.fromkeys(UIDS, "REMOVED"),
    "no series UID": {"SeriesInstanceUID": ""},
    "spoilt values": {"PatientAge": "old", "PatientSex": "0", "PatientIdentityRemoved": "YES", "StudyID": "x" * 30},
    "lossy": {"LossyImageCompression": "01", "BodyPartExamined": "HEART", "Laterality": "", "Modality": "CT"},
}


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dciodvfy, from dicom3tools")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("source", SOURCES)
def test_every_seg_passes_dciodvfy(command, frames, source):
    folder = scan("scan", frames[:2])
    for path in folder.iterdir():
        dataset = pydicom.dcmread(path)
        dataset.update(SOURCES[source])
        dataset.save_as(path)
    labels = LABELS[:2] * np.uint8([1, 0])[:, None, None, None]
    command("refine", folder, save("a.nii", labels), save("none.nii", 0 * labels), "-o", "out/a.dcm")
    paths = sorted(Path("out").glob("*.dcm"))
    for path in paths:
        verdict = subprocess.run(["dciodvfy", path], capture_output=True, text=True).stderr
        assert "Segmentation" in verdict and "Error" not in verdict, verdict
    assert len({pydicom.dcmread(path).StudyInstanceUID for path in paths}) == 1 < len(paths)
    assert np.array_equal(read("out", folder).labels, labels)


def test_the_myocardium_has_its_own_code_in_a_seg(command, frames):
    start = save_segments("a.seg.nrrd", LABELS[0], {1: "LV", 2: "Myocardium"})
    Path(start).write_bytes(
        Path(start)
        .read_bytes()
        .replace(
            b"Segment1_ID",
            f"Segment1_Tags:=TerminologyEntry:{clsm.structures.HEART[2].terminology}|\nSegment1_ID".encode(),
        )
    )
    command("refine", scan("scan", frames[:1]), start, save("none.nii", 0 * LABELS[0]), "-o", "a.dcm")
    assert pydicom.dcmread("a.dcm").SegmentSequence[1].SegmentedPropertyTypeCodeSequence[0].CodeValue == "49848007"


def box(k, left, top, right, bottom, t=0, kind="CLOSED_PLANAR"):
    corners = np.array([[left, top, k, 1], [right, top, k, 1], [right, bottom, k, 1], [left, bottom, k, 1]])
    return item(
        ContourGeometricType=kind,
        NumberOfContourPoints=4,
        ContourData=(corners @ MATRIX[:3].T).round(3).ravel().tolist(),
        ContourImageSequence=[item(ReferencedSOPInstanceUID=image_uid(t, round(k)))],
    )


def structure_set(structures, **tags):
    dataset = dicom_image(LABELS[0, 0], Modality="RTSTRUCT", SOPClassUID=uid.RTStructureSetStorage, **tags)
    del dataset.PixelData, dataset.Rows
    dataset.StructureSetROISequence = [item(ROINumber=n, ROIName=name) for n, name in enumerate(structures, 5)]
    dataset.ROIContourSequence = [
        item(ReferencedROINumber=n, ROIDisplayColor=[255, 0, 0], ContourSequence=contours)
        for n, contours in enumerate(structures.values(), 5)
    ]
    dataset.save_as("rt.dcm", enforce_file_format=True)
    return Path("rt.dcm")


def test_an_rtstruct_is_filled_with_its_holes_on_its_frame(frames):
    ring = [box(k, *sides, t=1) for k in (1, 2) for sides in ((1.5, 1.5, 8.5, 9.5), (3.5, 3.5, 5.5, 6.5))]
    path = structure_set(
        {"Ring": ring, "On centres": [box(3, 9, 2, 12, 6, t=1)], "Marker": [box(0, 1, 1, 2, 2, 1, "POINT")]}
    )
    expected = 0 * LABELS
    expected[1, 1:3, 2:10, 2:9], expected[1, 1:3, 4:7, 4:6], expected[1, 3, 2:6, 9:12] = 5, 0, 6
    found = read(path, scan("scan", frames))
    assert np.array_equal(found.labels, expected) and "'Marker' has points" in found.volume.notes[0]
    assert [(each.name, each.structure.colour) for each in found.segments] == [
        ("Ring", (1, 0, 0)),
        ("On centres", (1, 0, 0)),
    ]


@pytest.mark.parametrize(
    ("kind", "left", "count"), [("CLOSED_PLANAR", 0.5, 16), ("CLOSED_PLANAR", 2.5, 24), ("CLOSEDPLANAR_XOR", 2.5, 16)]
)
def test_contours_that_repeat_or_cross_add_up_unless_the_file_says_otherwise(frames, kind, left, count):
    path = structure_set({"A": [box(1, x, 0.5, x + 4, 4.5, kind=kind) for x in (0.5, left)]})
    assert np.count_nonzero(read(path, scan("scan", frames[:1])).labels) == count


def test_an_rtstruct_is_corrected_beside_the_body_that_holds_it(command, refused, frames):
    path = structure_set({"Body": [box(2, 0.5, 0.5, 12.5, 10.5)], "GTV": [box(2, 2.5, 2.5, 5.5, 5.5)]})
    files = scan("scan", frames[:1]), path, save("none.nii", 0 * LABELS[0])
    assert "--leave 'Body'" in refused("refine", *files, "-o", "a.seg.nrrd")
    command("refine", *files, "--leave", "Body", "-o", "a.seg.nrrd")
    assert np.count_nonzero(load("a.seg.nrrd")[0], axis=(0, 1, 2)).tolist() == [9, 120]


def test_one_message_names_all_the_structures_to_leave(command, refused, frames):
    sides = {"Body": (0.5, 10.5), "GTV": (3.5, 5.5), "PTV": (2.5, 6.5), "Cord": (8.5, 9.5)}
    path = structure_set({name: [box(2, a, a, b, b)] for name, (a, b) in sides.items()})
    words = "measure", path, "--image", scan("scan", frames[:1]), "-o", "a.json"
    assert ": --leave 'PTV' --leave 'Body'." in refused(*words)
    assert "GTV 0.0960 mL" in " ".join(command(*words, "--leave=PTV", "--leave=Body").out.split())


def test_a_name_to_leave_that_no_file_has_gets_a_warning(command, frames):
    image, plain = scan("scan", frames[:1]), save("plain.nii", np.minimum(LABELS[0], 1))
    path = structure_set({"GTV": [box(2, 2.5, 2.5, 5.5, 5.5)], "Cord": [box(2, 8.5, 8.5, 9.5, 9.5)]})
    assert "no segment 'Chord'" in command("measure", path, "--image", image, "--leave=Chord").err
    words = "compare", plain, path, "--image", image, "--leave=Cord"
    assert "no segment" not in command(*words).err
    assert "no segment 'Chord'" in command(*words, "--leave=Chord").err


def test_an_rtstruct_that_does_not_fit_its_image_is_refused_or_doubted(frames):
    image = read_image(scan("scan", frames[:1]))
    for slices, words in (((1, 3), "skips slices"), ((4, 5), "off the image")):
        assert words in read(structure_set({"A": [box(k, 1, 1, 5, 5) for k in slices]}), image).volume.notes[0]
    with pytest.raises(clsm.InputError, match="do not lie on the image's slices"):
        read(structure_set({"A": [box(1.5, 1, 1, 5, 5)]}), image)
    with pytest.raises(clsm.InputError, match="another patient"):
        read(structure_set({"A": [box(1, 1, 1, 5, 5, t=7)]}, PatientID="B"), image)
    path = structure_set({"A": [box(k, 1, 1, 5, 5) for k in range(5)]})
    with pytest.raises(clsm.InputError, match="Give the image"):
        read(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(clsm.InputError, match="truncated"):
        read(path, image)
