"""Whether absent species can invade the residents."""
