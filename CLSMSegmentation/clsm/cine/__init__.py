"""Tracking through a cine: motion carries the key frames' results, and the model solves each frame from there."""
