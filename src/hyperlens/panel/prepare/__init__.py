"""Firm-months to the matrix: lag, align, screen, derive, impute and scale, without look-ahead."""
