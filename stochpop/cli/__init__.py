"""The command line. No mathematics, and no heavy import before a command needs it."""
