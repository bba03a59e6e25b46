"""A module per page. Each fills its page of the app and its sections of the report."""
