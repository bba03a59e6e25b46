"""Plan the tasks of work that are missing, and run them as Ray Tune trials."""
