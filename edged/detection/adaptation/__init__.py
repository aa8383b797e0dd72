"""What a monitor learns while it runs: from quiet operation, and from an operator's answers."""
