"""The panel: read, align in time, derive, impute and scale."""
