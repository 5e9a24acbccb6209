"""Tracks a cine. Each frame is solved from the network's output, or from painted frames moved with the tissue."""
