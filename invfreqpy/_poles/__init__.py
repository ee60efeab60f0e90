"""A model as poles, in place of polynomial coefficients, which fail at high order.

Everything here works in the s-plane. Digital problems come through the bilinear map
``s = (z - 1)/(z + 1)``, which keeps poles near z = 1 at full relative precision.

Read `sections`, `space`, `basis`, `projection` and `pole_fit` in that order.
"""
