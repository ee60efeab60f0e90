"""What the caller is told of a default fit: why it is poor, and whether to trust it."""
