"""The part of CLSMSegmentation that knows Slicer.

Imports point one way: Widget -> Session -> Logic -> Job, Results, Reports -> Surfaces, Cine -> Strokes
-> Geometry -> clsm.
"""
