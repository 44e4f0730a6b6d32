"""Regressions of several outputs at once."""
