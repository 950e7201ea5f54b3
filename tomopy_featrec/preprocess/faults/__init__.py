"""What goes wrong during a measurement: zingers, stripes and bad views.

A part of the sample shows in view after view, and a fault does not. That is tested twice: on the
views themselves (``screening``), and on what a solve could not predict of them (``outliers``).
"""
