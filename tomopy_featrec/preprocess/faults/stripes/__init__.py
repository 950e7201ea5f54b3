"""Stripes: columns that are off in all views, which become ring artefacts in a slice."""
