"""Feature maps straight from the sinogram."""
