"""What several drivers need, grouped by job. None of it knows a driver."""
