"""Typed columns to firm-months: the layouts that files come in, and the role of each column."""
