"""From an experiment and a task to a report."""
