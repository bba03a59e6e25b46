"""Is it tradable? Portfolios, their alphas, and every specification."""
