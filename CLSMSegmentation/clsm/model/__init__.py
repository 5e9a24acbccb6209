"""From an image and strokes to barriers, edge map, force and start. It knows no anatomy."""
