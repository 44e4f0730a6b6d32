"""Forecasts of a commodity spread's whole path."""
