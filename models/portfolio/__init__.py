"""Choosing portfolios from scenarios, and following them through time."""
