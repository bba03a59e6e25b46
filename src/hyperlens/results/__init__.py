"""`Results`: the one door to a study folder, for users, dashboards and tracking."""
