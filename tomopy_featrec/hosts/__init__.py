"""The entry points. Each makes a source and a sink, and calls ``calibrate`` and ``run``."""
