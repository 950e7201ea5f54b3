"""All that is decided about a scan. ``scan.calibrate`` takes the steps, and ``data`` is the result.

``grid``, ``sample``, ``reach`` and ``plans`` turn the estimates of a slice or a volume into the
plan of its solve. A run calls them too, for slices that stand alone.
"""
