"""Line integrals: their angles, noise and borders, and the data filter u * y."""
