"""Takes checked input through a method, within the memory budget and on all cores."""
