"""FISTA and the compiled passes that its problems are made of."""
