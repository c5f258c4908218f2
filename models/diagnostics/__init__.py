"""Checks of a sample, and of how well a model fits it."""
