"""Threads, memory and compilation: how the mathematics gets run."""
