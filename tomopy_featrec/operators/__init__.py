"""The forward model: linear operators that take an image to the views that it would give."""
