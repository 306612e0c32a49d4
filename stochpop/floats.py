"""Sizes that follow from the range and the rounding of floats, and not from any method."""

NEAR_ZERO = 1e-300  # stands in for 0 in a divisor or a logarithm
NEAR_INFINITY = 1e300  # stands in for infinity where that would give NaN
SMALLEST_UNIT = 1e-290  # of a state: a small share of it is still a normal float
FEW_ULPS = 1e-15  # relative: a few units in the last place of a float
ROUNDING = 1e-12  # relative, after a few operations
