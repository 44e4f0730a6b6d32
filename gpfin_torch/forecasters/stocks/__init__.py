"""Monthly forecasts of a cross-section of stocks."""
