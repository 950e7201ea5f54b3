"""Zingers: bright or dark spots in single frames, which become streaks in a slice."""
