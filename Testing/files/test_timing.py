from pathlib import Path

import nibabel
import numpy as np
import pytest

from clsm.cli.inputs import read_inputs
from clsm.cli.labels import with_later_frames
from clsm.cli.settings import Settings
from clsm.cli.start import read_labels
from clsm.files.reading import ReadOptions, read_image
from clsm.files.writing import encode
from files.samples import MATRIX, RAS, dicom_image, save, save_dicom


@pytest.mark.parametrize("ending", [".nii.gz", ".seq.nrrd", ".mha"])
def test_a_dicom_cine_has_its_times_and_a_written_one_keeps_them(tmp_path, frames, ending):
    tags = {"NominalInterval": 800, "PatientSize": 1.7, "PatientWeight": 65}
    cine = read_image(save_dicom(tmp_path / "scan", frames, lambda k, t: {"TriggerTime": (38 + k) * t, **tags}))
    assert (cine.times_ms, cine.heart_rate, cine.height_m, cine.weight_kg) == ((0, 40, 80), 75, 1.7, 65)
    (tmp_path / f"a{ending}").write_bytes(encode(cine, ending))
    assert read_image(tmp_path / f"a{ending}").times_ms == (0, 40, 80)


def test_what_dicom_does_not_say_is_not_made_up(tmp_path, frames):
    tags = {"TriggerTime": None, "HeartRate": 0, "PatientSize": 170, "PatientWeight": 0}
    cine = read_image(save_dicom(tmp_path / "scan", frames, lambda k, t: {"InstanceNumber": t, **tags}))
    assert (cine.times_ms, cine.heart_rate, cine.height_m, cine.weight_kg) == ((), None, None, None)


@pytest.mark.parametrize("tags", [{"FrameTime": 30}, {"FrameTimeVector": [0, 30, 30]}])
def test_a_clip_has_its_frame_times(tmp_path, frames, tags):
    dicom_image(frames[:, 0], **tags).save_as(tmp_path / "clip.dcm", enforce_file_format=True)
    assert read_image(tmp_path / "clip.dcm").times_ms == (0, 30, 60)


@pytest.mark.parametrize(
    ("unit", "step", "times"),
    [("msec", 40, (0, 40, 80)), ("sec", 0.04, (0, 40, 80)), ("sec", 1, ()), ("msec", 1, ()), ("unknown", 40, ())],
)
def test_a_nifti_has_times_only_if_its_step_is_plausible(tmp_path, frames, unit, step, times):
    image = nibabel.Nifti1Image(frames.T, RAS @ MATRIX)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    image.to_filename(tmp_path / "cine.nii")
    cine = read_inputs(tmp_path / "cine.nii", [], [], ReadOptions(), True).image
    assert cine.times_ms == pytest.approx(times)


@pytest.mark.parametrize("with_image", [False, True])
def test_labels_say_which_frames_they_are_on(tmp_path, beat, with_image):
    truth = beat.truth * np.isin(range(6), (1, 3))[:, None, None, None]
    path = save(tmp_path / "labels.nii.gz", truth, beat.matrix)
    found = read_labels(path, ReadOptions(), Path(beat.files[0]) if with_image else None)
    assert found.frames == [1, 3] and np.array_equal(found.labels, truth)
    assert [segment.value for segment in found.volume.segments] == [1, 2, 3]
    assert found.volume.grid.spacing == pytest.approx((9, 2, 2))


def test_the_notes_on_a_later_frame_s_file_are_kept(tmp_path, beat):
    paths = [save(tmp_path / f"{frame}.nrrd", beat.frames[frame], beat.matrix) for frame in (0, 1)]
    paths[1].write_bytes(paths[1].read_bytes().replace(b"\nkinds", b'\nspace units: "cm" "cm" "cm"\nkinds', 1))
    first = read_inputs(paths[0], [], [], ReadOptions(), False).image
    assert not first.notes and "'cm'" in with_later_frames(first, paths[1:], Settings()).notes[0]
