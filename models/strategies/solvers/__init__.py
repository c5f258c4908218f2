"""Optimisers, which take arrays of scenarios and limits and know nothing of a study."""
