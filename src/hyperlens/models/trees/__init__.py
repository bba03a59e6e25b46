"""Binned features and their histograms: what tree families are built on."""
