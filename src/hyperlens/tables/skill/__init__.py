"""Is there skill? The scorecard, the tests behind it, and what a referee would raise."""
