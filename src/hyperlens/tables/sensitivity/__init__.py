"""What matters? How results spread across hyperparameters and other choices."""
