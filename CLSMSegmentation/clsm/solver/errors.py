"""The exceptions and warnings of the whole package."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class Cancelled(Exception):
    """The caller's `cancel` function asked the run to stop."""


class SegmentationWarning(UserWarning):
    """A result came back, but it deserves a second look. The message names the remedy."""
