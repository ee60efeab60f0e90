"""The default fit: starts, exchanges, headroom, magnitude, delay, order and diagnosis."""
