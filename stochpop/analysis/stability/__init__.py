"""Equilibria, and the exact stability of the equation linearised at each."""
