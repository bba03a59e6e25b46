"""What would I really have got? What validation picked, and where and when that worked."""
