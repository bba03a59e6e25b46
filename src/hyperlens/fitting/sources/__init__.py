"""Where a model's forecasts come from: a grid, a search, or a file."""
