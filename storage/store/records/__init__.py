"""What each run, sweep, update and analysis leaves behind."""
