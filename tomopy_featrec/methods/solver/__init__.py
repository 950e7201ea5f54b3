"""FISTA, its step size, and the data term and the priors of the paper's model."""
