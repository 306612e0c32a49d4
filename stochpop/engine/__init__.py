"""Time stepping: schemes, the compiled kernel, random streams and ensemble statistics."""
