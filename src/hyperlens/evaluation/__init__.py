"""Statistics of forecasts: plain functions on arrays."""
