"""Reports to JSON, CSV and plots."""
