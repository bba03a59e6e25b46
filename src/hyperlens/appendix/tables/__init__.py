"""A study's tables as a paper prints them."""
