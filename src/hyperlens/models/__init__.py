"""Model families. Heavy libraries are imported when a family first fits, not when it is listed."""
