"""Files and frames, as people have them, to typed columns."""
