"""The network that recognises a short-axis heart. It gives evidence; the solver makes the result."""
