"""Results as tidy tables and CSV files."""
