"""``edge``, the default method. It is ours, and not the paper's. Begin at ``solve.py``."""
