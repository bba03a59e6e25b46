"""Helpers that know nothing of studies. Every other package may import them."""
