import pytest

import clsm
from clsm.phantom import heart_phantom


@pytest.fixture(scope="session")
def phantom():
    return heart_phantom()


@pytest.fixture(scope="session")
def heart(phantom):
    """The phantom's labels from all of its strokes."""
    return clsm.segment_heart(phantom.image, phantom.strokes, spacing=phantom.spacing)
