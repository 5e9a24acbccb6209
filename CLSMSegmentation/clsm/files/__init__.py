"""Images, strokes and results as files. Slicer ships `formats` and what it imports, and the command line uses all."""
