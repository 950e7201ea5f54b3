"""Scans are read from files in ``scans``, and results are written to files in ``volumes``."""
