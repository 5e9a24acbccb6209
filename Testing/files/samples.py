"""Sample files, written by other libraries than those that read them."""

import warnings

import numpy as np
import pydicom
import SimpleITK
from scipy.spatial.transform import Rotation

SPACING = (1.5, 2.0, 8.0)
ORIGIN = (-31.0, 12.5, 70.0)
DIRECTION = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()
MATRIX = np.vstack([np.column_stack([DIRECTION * SPACING, ORIGIN]), [0, 0, 0, 1]])
"""An oblique grid with three different spacings, from (i, j, k) to LPS."""
RAS = np.diag([-1, -1, 1, 1])


def shifted(i=0, j=0, k=0, scale=(1, 1, 1)):
    """The sample grid, started at another voxel and with other steps."""
    change = np.diag([*scale, 1.0])
    change[:3, 3] = i, j, k
    return MATRIX @ change


def save(path, array, matrix=MATRIX, *, compress=True, **fields):
    """[k, j, i] or [t, k, j, i], with ITK."""

    def volume(voxels):
        image = SimpleITK.GetImageFromArray(voxels, isVector=False)
        spacing = np.linalg.norm(matrix[:3, :3], axis=0)
        image.SetSpacing(spacing.tolist())
        image.SetDirection((matrix[:3, :3] / spacing).ravel().tolist())
        image.SetOrigin(matrix[:3, 3].tolist())
        return image

    image = volume(array) if array.ndim == 3 else SimpleITK.JoinSeries([volume(frame) for frame in array])
    for key, text in fields.items():
        image.SetMetaData(key, text)
    SimpleITK.WriteImage(image, str(path), compress)
    return path


def load(path):
    """The voxels and the matrix, with ITK."""
    image = SimpleITK.ReadImage(str(path))
    size = image.GetDimension()
    matrix = np.eye(4)
    matrix[:3, :3] = (np.reshape(image.GetDirection(), (size, size)) * image.GetSpacing())[:3, :3]
    matrix[:3, 3] = image.GetOrigin()[:3]
    return SimpleITK.GetArrayFromImage(image), matrix


def save_segments(path, labels, names, matrix=MATRIX, roles=None):
    """A .seg.nrrd with one layer. `names` maps label values to names."""
    fields = {}
    for index, (value, name) in enumerate(names.items()):
        own = {"ID": f"id{value}", "Name": name, "LabelValue": str(value), "Layer": "0", "Color": "0.2 0.4 0.6"}
        if roles and value in roles:
            own["Tags"] = f"CLSM.Role.v1:{roles[value]}|"
        fields |= {f"Segment{index}_{key}": text for key, text in own.items()}
    return save(path, labels, matrix, **fields)


def item(**tags):
    """An item of a DICOM sequence. A tag of None is left out."""
    dataset = pydicom.Dataset()
    dataset.update({name: value for name, value in tags.items() if value is not None})
    return dataset


def dicom_image(pixels, k=0, t=0, series=5, private=(), **tags):
    """Slice `k` of the sample grid at phase `t`."""
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    dataset.set_pixel_data(np.ascontiguousarray(pixels, np.int16), "MONOCHROME2", 16)
    defaults = {
        "SOPClassUID": pydicom.uid.MRImageStorage,
        "Modality": "MR",
        "PatientName": "Secret^Name",
        "PatientID": "SECRET123",
        "StudyInstanceUID": "2.25.1",
        "SeriesInstanceUID": f"2.25.2.{series}",
        "SeriesNumber": series,
        "TriggerTime": 45 * t,
        "ImagePositionPatient": shifted(k=k)[:3, 3].round(4).tolist(),
        "ImageOrientationPatient": DIRECTION.T[:2].ravel().round(6).tolist(),
        "PixelSpacing": [SPACING[1], SPACING[0]],
        "SliceThickness": 6,
        "SpacingBetweenSlices": SPACING[2],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset.update({key: value for key, value in {**defaults, **tags}.items() if value is not None})
    for element in private:
        dataset.add_new(*element)
    return dataset


def save_dicom(folder, frames, tags=lambda k, t: {}):
    """[t, k, j, i] in files whose names have no order. `tags` changes an image's tags, or drops it with None."""
    folder.mkdir(parents=True, exist_ok=True)
    places = list(np.ndindex(frames.shape[:2]))
    for number, (t, k) in zip(np.random.default_rng(0).permutation(len(places)), places, strict=True):
        if (own := tags(k, t)) is not None:
            dicom_image(frames[t, k], **{"k": k, "t": t, **own}).save_as(
                folder / f"IM{number}", enforce_file_format=True
            )
    return folder


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
