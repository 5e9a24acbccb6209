from collections import Counter

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy

import clsm
from clsm.phantom import heart_phantom
from clsm.surface import surface


def mesh(polydata):
    triangles = vtk_to_numpy(polydata.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return vtk_to_numpy(polydata.GetPoints().GetData()).astype(float), triangles


def enclosed_volume(polydata):
    """Positive only if the triangles face outwards. Fails if the surface has a hole."""
    points, triangles = mesh(polydata)
    edges = Counter(map(tuple, triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).tolist()))
    assert all(edges[b, a] == count for (a, b), count in edges.items())
    return np.linalg.det((points - points.mean(axis=0))[triangles]).sum() / 6


def test_a_clamped_ball_gives_a_sphere_to_a_tenth_of_a_voxel_in_the_right_place():
    k, j, i = np.indices((30, 32, 34))
    ball = np.clip(np.sqrt((k - 14.2) ** 2 + (j - 15.6) ** 2 + (i - 18.3) ** 2) - 10.4, -1, 1)
    matrix = np.array([[0, 1, 0, 100], [1, 0, 0, -50], [0, 0, 1, 7], [0, 0, 0, 1]])
    sphere = surface(ball, matrix)
    radii = mesh(sphere)[0] - (115.6, -31.7, 21.2)
    assert np.linalg.norm(radii, axis=1) == pytest.approx(10.4, abs=0.1)
    assert ((vtk_to_numpy(sphere.GetPointData().GetNormals()) * radii).sum(axis=1) > 10.2).all()


@pytest.mark.parametrize("across", [0, 2])
def test_a_cone_in_thick_slices_has_no_terraces(across):
    k, j, i = np.indices((5, 70, 70))
    cone = np.clip(np.hypot(j - 35, i - 35) - (30 - 5 * k), -1, 1)
    matrix = np.diag([1, 1, 10, 1]) if across == 0 else np.diag([10, 1, 1, 1])
    x, y, z = mesh(surface(cone if across == 0 else cone.T, matrix))[0].T[:: 1 if across == 0 else -1]
    side = (z > 2) & (z < 38)
    assert np.hypot(x - 35, y - 35)[side] == pytest.approx(30 - z[side] / 2, abs=0.4)
    assert (z.min(), z.max()) == pytest.approx((-5, 45), abs=0.5)


@pytest.mark.parametrize("label", [1, 2, 3])
@pytest.mark.parametrize(
    "part", [np.s_[:], np.s_[4:5], np.s_[3:7, :60]], ids=["whole", "one slice", "cut by the border"]
)
def test_the_surface_is_closed_and_encloses_the_voxels_volume_under_a_mirror(label, part):
    mask = heart_phantom().truth[part] == label
    volume = enclosed_volume(surface(0.5 - mask, np.diag([-1.5, 1.5, 10, 1])))
    assert volume == pytest.approx(mask.sum() * 22.5, rel=0.03)


def test_a_full_image_a_flat_one_and_one_voxel_have_surfaces_and_an_empty_one_has_none():
    assert enclosed_volume(surface(-np.ones((4, 20, 20)), np.diag([1, 1, 5, 1]))) == pytest.approx(8000, rel=0.03)
    assert enclosed_volume(surface(-np.ones((20, 20)))) == pytest.approx(400, rel=0.1)
    assert enclosed_volume(surface(-np.ones((1, 1, 1)))) > 0.03
    assert surface(np.ones((3, 3, 3))).GetNumberOfPoints() == 0


def test_a_mask_or_a_flat_matrix_is_refused():
    with pytest.raises(clsm.InputError, match="For a mask"):
        surface(np.ones((3, 3), bool))
    with pytest.raises(clsm.InputError, match="index_to_world"):
        surface(-np.ones((3, 3)), np.zeros((4, 4)))
