"""Which strategy did better."""
