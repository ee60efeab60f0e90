"""The Python API: checks at the door, the choice of method, and `Fit`."""
