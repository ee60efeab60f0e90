"""Fitting with poles in place of polynomial coefficients, which fail at high order.

Everything here works in the s-plane. Digital problems come through the bilinear map
``s = (z - 1)/(z + 1)``, which keeps poles near z = 1 at full relative precision.
"""
