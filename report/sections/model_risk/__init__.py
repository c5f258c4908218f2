"""An analysis's models against the sample, with their frontiers and horizons."""
