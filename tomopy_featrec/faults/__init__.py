"""What goes wrong during a measurement, as it shows in one sinogram.

A real thing shows in view after view, and a fault does not. That is asked twice: of the views
themselves (``screening``), and of what a solve could not predict of them (``verdict``).
"""
