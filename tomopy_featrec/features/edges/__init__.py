"""Edge maps from a gradient or a Laplacian that is smooth already."""
