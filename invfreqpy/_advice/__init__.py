"""What the caller is told of a default fit: why it is poor, and what not to trust."""
