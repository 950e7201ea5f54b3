"""Series of files or datasets, in which names tell the role and the order of the frames."""
