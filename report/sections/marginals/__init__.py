"""An analysis's marginals and filters."""
