"""Whether the views fit their geometry, and the axis and the shifts with which they would."""
