"""Portfolios sorted on forecasts, and how they did."""
