"""Cubes, portfolios and forecasts, each named by all that determines it."""
