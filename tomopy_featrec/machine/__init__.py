"""Threads, memory and compilation: what the machine gives us."""
