"""Adapters for TomoPy and ASTRA. They hold no mathematics and patch nothing."""
