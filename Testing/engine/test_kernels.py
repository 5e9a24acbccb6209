"""The model's compiled kernels against SciPy and their NumPy twins."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse

import clsm
from clsm.heart import rays, rays_numba, rays_numpy
from clsm.model import distances, distances_numba, distances_numpy, filters
from clsm.model.cells import Cells


def test_blur_is_a_gaussian_in_mm(each_backend):
    values = np.random.default_rng(0).normal(size=(7, 20, 31)).astype(np.float32)
    expected = ndimage.gaussian_filter(values, (0.5, 2, 1), mode="nearest", truncate=2.5)
    np.testing.assert_allclose(filters.blur(values, 2, (4, 1, 2)), expected, atol=1e-6)


def test_cells_keep_the_mean_and_give_back_a_ramp(each_backend):
    k, j, i = np.indices((9, 31, 20), np.float32)
    ramp, cells = k + 2 * j - 3 * i, Cells((slice(0, 9), slice(0, 31), slice(0, 20)), (9, 7, 8), (1, 1, 1))
    means = cells.averaged(ramp, np.ascontiguousarray)
    np.testing.assert_allclose(means.mean(), ramp.mean(), rtol=1e-5)
    inner = slice(2, 5), slice(3, 28), slice(2, 18)
    np.testing.assert_allclose(cells.interpolated(means[None], inner)[0], ramp[inner], atol=0.2)


@given(seed=st.integers(0, 1000), shape=st.tuples(st.integers(1, 4), st.integers(1, 5), st.integers(1, 20)))
def test_sweeps_reach_dijkstras_distances_between_26_neighbours(seed, shape):
    random = np.random.default_rng(seed)
    height, slowness = random.uniform(1, 5, (2, *shape)).astype(np.float32)
    spacing, voxels = np.array([2.0, 0.7, 1.0]), np.argwhere(np.ones(shape))
    offsets = voxels[:, None] - voxels
    climb = np.maximum(np.abs(height.reshape(-1, 1) - height.ravel()) - 0.5, 0)
    graph = (np.linalg.norm(offsets * spacing, axis=2) * slowness.ravel() + climb) * (np.abs(offsets).max(axis=2) == 1)
    source = random.integers(height.size)
    margin = (0, 0), (1, 1), (1, 1)
    for twin in (distances_numba, distances_numpy):
        start = np.where(np.arange(height.size) == source, 0, distances.FAR).astype(np.float32).reshape(shape)
        distance, slow = (np.pad(array, margin, constant_values=np.inf) for array in (start, slowness))
        for _ in range(10):
            twin.sweep(distance, np.pad(height, margin), slow, spacing, np.float32(0.5))
        np.testing.assert_allclose(
            distance[:, 1:-1, 1:-1].ravel(), sparse.csgraph.dijkstra(graph, indices=source), 1e-5
        )


def test_the_ray_twins_agree():
    random = np.random.default_rng(0)
    values, origins = random.normal(size=(3, 20, 30)).astype(np.float32), random.uniform(-3, 33, (2, 48, 2)) @ [1, 1j]
    directions = np.exp(1j * random.uniform(0, 7, origins.shape))
    calls = [("sample", values, np.array([2, 0]), origins, directions, rays.PLACES, whole) for whole in (False, True)]
    for name, *arguments in [*calls, ("couple", random.random((2, 48, 25), np.float32), 0.6)]:
        compiled, plain = (getattr(twin, name)(*arguments) for twin in (rays_numba, rays_numpy))
        np.testing.assert_allclose(compiled, plain, rtol=1e-4, atol=1e-5)


def test_importing_is_light_and_a_broken_numba_is_no_obstacle(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    script = (
        f"import sys; sys.path[:0] = {[str(tmp_path), str(Path(clsm.__file__).parents[1])]!r}; import clsm;"
        "assert not {'scipy', 'SimpleITK', 'vtk', 'slicer', 'qt'} & set(sys.modules);"
        "clsm.warm_up(); print(clsm.backend())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "numpy\n"
