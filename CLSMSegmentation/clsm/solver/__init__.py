"""The constrained level-set scheme and its complementarity solvers. It knows no images and no anatomy."""
