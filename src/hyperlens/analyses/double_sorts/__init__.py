"""Portfolios sorted on a forecast and on a measure of volatility."""
