"""What a worker does with a task: walk, fit, forecast and score. Nothing here knows of Ray."""
