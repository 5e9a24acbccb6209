"""Images, strokes and results as files. Only the command line uses this package; Slicer has its own readers."""
