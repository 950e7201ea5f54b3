"""Write feature volumes so that a result is either whole or plainly unfinished."""
