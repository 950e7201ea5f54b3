"""What can be asked for: kernels, the ``edges`` that are traced from them, and ``measure``."""
