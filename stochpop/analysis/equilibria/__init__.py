"""Finding and choosing equilibria, and the conservation laws that pick one from a continuum."""
