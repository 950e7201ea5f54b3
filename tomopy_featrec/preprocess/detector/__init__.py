"""From a detector's readings to line integrals: flat and dark fields, and lost rays."""
