"""The study file: read with its line numbers, checked, and expanded into configurations."""
