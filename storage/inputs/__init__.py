"""Everything that reads a user's file: studies, sweeps' grids and prices."""
