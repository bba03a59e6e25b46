"""What follows from a stored study, as tables: a module per subject."""
