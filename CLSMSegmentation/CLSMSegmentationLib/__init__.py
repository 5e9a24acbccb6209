"""The part of CLSMSegmentation that knows Slicer.

Imports point one way: Widget -> Review, PanelInputs -> LiveReport, Logic -> Controller -> Preview, Reports -> Measures
-> Results -> Job -> Start, Surfaces -> Cine -> Strokes -> Geometry -> clsm.
"""
