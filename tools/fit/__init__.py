"""Fits the heart's network with PyTorch on the CPU: `python -m tools.fit`."""
