"""Risk for the period after the data."""
