"""Corrects a label map around the strokes that disagree with it. Begin reading at `expected.py`."""
