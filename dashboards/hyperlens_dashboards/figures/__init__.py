"""Figure functions, which the report and the app share."""
