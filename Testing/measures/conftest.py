import pytest

from clsm.phantom import cine_phantom


@pytest.fixture(scope="session")
def beat():
    """Ten frames with the heart on slices 1 to 9. End-systole is frame 4."""
    return cine_phantom(frames=10, ejection_fraction=0.6, pixel_size=2.5)
