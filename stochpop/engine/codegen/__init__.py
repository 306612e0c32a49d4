"""Expressions to SIMD machine code, and its cache. Nothing here knows of populations or of time steps."""
