"""Choosing portfolios from scenarios."""
