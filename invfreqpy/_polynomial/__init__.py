"""Problems in polynomial coefficients: in z, s and time."""
