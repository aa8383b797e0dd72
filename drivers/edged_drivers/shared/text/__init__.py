"""Reading and writing short texts: durations, time zones, payloads, and the names in a message."""
