"""The engine's one exception."""


class NotFiniteError(ValueError):
    """A computation on finite data has left the range of float64."""
