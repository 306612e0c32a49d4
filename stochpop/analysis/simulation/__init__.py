"""What an ensemble says: statistics, extinction risk, the long run, and whether the step is fine enough."""
