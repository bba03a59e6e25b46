"""Plan the tasks that are missing, and run them as Ray Tune trials."""
