"""The public API: checks of the arguments, the choice of method, and `Fit`."""
