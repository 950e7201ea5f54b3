"""Image files: TIFF, EDF, FITS and MRC."""
