"""Reproduces the experiments of the paper. `python -m benchmarks.paper` rewrites docs/paper.md and its pictures."""
