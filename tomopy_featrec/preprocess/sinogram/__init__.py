"""One row's line integrals: their angles, air, noise and blur, and the data filter u * y."""
