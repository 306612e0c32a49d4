"""Reports in words: the answer first, then the numbers."""
