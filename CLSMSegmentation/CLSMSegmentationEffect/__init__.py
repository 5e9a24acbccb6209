"""The Segment Editor effect.

Imports point one way: LevelSet -> Form, EditorInputs -> Growing, Settings -> EditorJob -> Masking, Surroundings,
CLSMSegmentationLib.
"""

LevelSetEffect: type  # Imported late: it needs the Segmentations module, which may load after ours.


def registerEffect() -> None:
    """Add the effect to every Segment Editor. Call it once Slicer has started. A second call changes nothing."""
    # Slicer looks the class up in this package. Were it missing, Slicer would replace the package with the file.
    global LevelSetEffect
    from . import LevelSet

    LevelSetEffect = LevelSet.LevelSetEffect
    LevelSet.LevelSetEffect.create().self().register()
