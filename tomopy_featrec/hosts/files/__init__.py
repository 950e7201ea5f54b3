"""The entry point from a scan on disk to a result on disk, which the command uses."""
