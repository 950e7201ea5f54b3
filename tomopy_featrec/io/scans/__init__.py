"""Read measured scans, a few detector rows at a time."""
