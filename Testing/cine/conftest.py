import pytest

import clsm
from clsm.phantom import cine_phantom


@pytest.fixture(scope="session")
def beat():
    """Ten frames at an ejection fraction of 70%. End-systole is frame 4."""
    return cine_phantom(frames=10)


@pytest.fixture(scope="session")
def tracked(beat):
    return clsm.track_heart(beat.frames, {0: beat.strokes}, spacing=beat.spacing)
