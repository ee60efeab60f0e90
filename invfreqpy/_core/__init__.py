"""Problems in z, s and time, the least-squares kernel, roots and stability."""
