"""Whether the views fit their geometry, and with which centre of rotation or shifts they would."""
