"""What is gathered along the paths: saved values and their moments, first passage, long-run sums."""
