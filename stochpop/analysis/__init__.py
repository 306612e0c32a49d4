"""Answers about one case: ensembles, equilibria, stability and theorems."""
