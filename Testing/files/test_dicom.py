import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK

import clsm
from clsm.files.reading import ReadOptions, read_image
from files.samples import MATRIX, dicom_image, save_dicom, shifted

LAYOUTS = {
    "one series": lambda k, t: {},
    "one series a slice": lambda k, t: {"series": 20 - k},
    "one series a phase": lambda k, t: {"series": 20 - t},
    "each slice has its own heart rate": lambda k, t: {"TriggerTime": t * (40 + 9 * k)},
    "no trigger times": lambda k, t: {"TriggerTime": None, "InstanceNumber": 8 + 3 * k + t},
    "all trigger times 0": lambda k, t: {"TriggerTime": 0, "TemporalPositionIdentifier": t + 1},
    "one UID for all": lambda k, t: {"SOPInstanceUID": "2.25.7"},
}


def assert_is(volume, frames):
    assert np.array_equal(volume.voxels, frames)
    assert volume.grid.matrix == pytest.approx(MATRIX, abs=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_slices_go_by_position_and_phases_by_time(tmp_path, frames, layout):
    assert_is(read_image(save_dicom(tmp_path, frames, LAYOUTS[layout])), frames)


def test_stray_files_copies_localisers_and_screenshots_are_passed_over(tmp_path, frames):
    save_dicom(tmp_path / "Série 5", frames)
    for name, content in {"notes.txt": b"x" * 500, ".DS_Store": bytes(200), "empty": b"", "._IM1.dcm": b"mac"}.items():
        (tmp_path / name).write_bytes(content)
    shutil.copy(tmp_path / "Série 5/IM3", tmp_path / "IM3 - Copy")
    strays = {
        "scout": dicom_image(frames[0, 0], series=1, ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"]),
        "screenshot": dicom_image(frames[0, 0], series=99, ImagePositionPatient=None),
        "long axis": dicom_image(frames[0, 0], series=3, ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        "report": dicom_image(frames[0, 0], series=98, SOPClassUID=pydicom.uid.BasicTextSRStorage),
    }
    del strays["report"].PixelData
    for name, dataset in strays.items():
        dataset.save_as(tmp_path / name, enforce_file_format=True)
    volume = read_image(tmp_path)
    assert_is(volume, frames)
    assert "passed over 1" in volume.notes[0]


def test_two_stacks_are_listed_and_one_can_be_picked(tmp_path, frames):
    save_dicom(tmp_path / "a", frames)
    save_dicom(tmp_path / "b", frames + 1, lambda k, t: {"series": 11 + k, "SeriesDescription": "repeat"})
    with pytest.raises(clsm.InputError, match=r"(?s)--series.*series 11-15: 15 images on 5 slices repeat.*series 5"):
        read_image(tmp_path)
    assert_is(read_image(tmp_path, ReadOptions(series=(11, 12, 13, 14, 15))), frames + 1)
    with pytest.raises(clsm.InputError, match="no series 6"):
        read_image(tmp_path, ReadOptions(series=(6,)))


FAULTS = {
    "slices 1 and 2 lie 16.00 mm apart.*missing": lambda k, t: None if k == 2 else {},
    "unevenly spaced": lambda k, t: {"k": k + 0.3 * (k > 2)},
    "Slice 3 .* has 2 phases": lambda k, t: None if (k, t) == (3, 1) else {},
    "Slice 3 was acquired more than once, in series 3,4": lambda k, t: {"series": k, "k": min(k, 3)},
    "same time": lambda k, t: {"t": min(t, 1)},
    "shifted sideways": lambda k, t: {"ImagePositionPatient": shifted(i=3 * (k == 2), k=k)[:3, 3].round(4).tolist()},
    "2 stacks": lambda k, t: {"series": k, "PatientID": str(k > 2)},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_folder_that_is_not_one_grid_is_refused_with_the_cause(tmp_path, frames, message):
    with pytest.raises(clsm.InputError, match=message):
        read_image(save_dicom(tmp_path, frames, FAULTS[message]))


@pytest.mark.parametrize("kept", [140, 300, 500, -100])
def test_a_truncated_last_slice_is_not_silently_dropped(tmp_path, frames, kept):
    save_dicom(tmp_path, frames[:1, :4])
    last = tmp_path / "last"
    dicom_image(frames[0, 4], k=4).save_as(last, enforce_file_format=True)
    last.write_bytes(last.read_bytes()[:kept])
    with pytest.raises(clsm.InputError, match=r"(?s)truncated.*last"):
        read_image(tmp_path)


def test_one_file_is_a_slice_with_its_spacing_and_rescale(tmp_path, frames):
    dicom_image(frames[0, 0], RescaleSlope=2, RescaleIntercept=-7).save_as(tmp_path / "a", enforce_file_format=True)
    assert_is(read_image(tmp_path / "a"), 2 * frames[:1, :1] - 7)


def test_a_tilted_stack_keeps_its_shear_and_its_true_thickness(tmp_path, frames):
    save_dicom(tmp_path, frames[:1], lambda k, t: {"ImagePositionPatient": shifted(j=k, k=k)[:3, 3].round(4).tolist()})
    grid = read_image(tmp_path).grid
    assert grid.matrix[:, 2] == pytest.approx(MATRIX[:, 1] + MATRIX[:, 2], abs=1e-3)
    assert grid.spacing == pytest.approx((8, 2, 1.5), abs=1e-3)


def test_an_enhanced_multi_frame_file(tmp_path, frames):
    def group(**sequences):
        outer = pydicom.Dataset()
        for name, tags in sequences.items():
            setattr(outer, name, [pydicom.Dataset()])
            outer[name][0].update(tags)
        return outer

    dataset = dicom_image(frames.reshape(15, 12, 14), TriggerTime=None, ImagePositionPatient=None)
    orientation = {"ImageOrientationPatient": dataset.pop("ImageOrientationPatient").value}
    dataset.SharedFunctionalGroupsSequence = [group(PlaneOrientationSequence=orientation)]
    dataset.PerFrameFunctionalGroupsSequence = [
        group(
            PlanePositionSequence={"ImagePositionPatient": shifted(k=k)[:3, 3].round(4).tolist()},
            CardiacSynchronizationSequence={"NominalCardiacTriggerDelayTime": 100.0 - 40 * t},
        )
        for t, k in np.ndindex(3, 5)
    ]
    dataset.save_as(tmp_path / "a.DCM", enforce_file_format=True)
    assert_is(read_image(tmp_path / "a.DCM"), frames[::-1])


def test_lossless_jpeg(tmp_path, frames):
    dicom_image(frames[0, 0] + 500).save_as(tmp_path / "a.dcm", enforce_file_format=True)
    SimpleITK.WriteImage(SimpleITK.ReadImage(str(tmp_path / "a.dcm")), str(tmp_path / "b.dcm"), True, compressor="JPEG")
    assert pydicom.dcmread(tmp_path / "b.dcm").file_meta.TransferSyntaxUID.is_compressed
    assert np.array_equal(read_image(tmp_path / "b.dcm").voxels, frames[:1, :1] + 500)


def test_a_scanner_s_folder_equals_its_nifti_conversion(real_data):
    folder, converted = (read_image(real_data / "cine/SCD0000301" / name) for name in ("dicom", "cine.nii.gz"))
    assert np.array_equal(folder.voxels, converted.voxels)
    assert folder.grid.matrix == pytest.approx(converted.grid.matrix, abs=1e-3)
