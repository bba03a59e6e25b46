"""Optimised and long-only portfolios from validated forecasts."""
