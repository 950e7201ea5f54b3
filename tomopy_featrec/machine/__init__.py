"""Threads, memory and compilation: what the machine gives us."""

from . import sources  # noqa: F401  # before any file of the package is loaded on demand
