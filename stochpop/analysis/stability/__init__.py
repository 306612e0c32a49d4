"""The equation linearised at an equilibrium, its exponents, and the verdicts that follow from them."""
