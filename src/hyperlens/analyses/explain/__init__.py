"""What a validated model does with its features."""
