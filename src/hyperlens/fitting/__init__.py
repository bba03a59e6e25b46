"""What a worker does with a unit: walk, fit, forecast and score. Nothing here knows of Ray."""
