"""What drives a path: Wiener increments, regimes, coefficients that change with time, and its own past."""
