"""The cases that check the MATLAB functions, and the outputs recorded for them."""
