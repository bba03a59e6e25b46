"""Standard errors and intervals of a network's forecasts."""
