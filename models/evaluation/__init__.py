"""Judging forecasts and strategies against what happened."""
