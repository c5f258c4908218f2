"""A sweep's winner, and whether it is real."""
