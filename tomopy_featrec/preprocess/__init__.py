"""From the frames of a ``source``, through its ``corrections``, to mended sinograms."""
