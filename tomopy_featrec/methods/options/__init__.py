"""The arrays and options of a call, checked once for every entry point."""
