"""Options that a study can set, the families that it can name, and users' own code."""
