"""Arrays, the least-squares kernel, LAPACK and its threads."""
