"""Yield curves, and one-day forecasts of yields."""
