"""Experiment files: reading, overriding and validating them."""
