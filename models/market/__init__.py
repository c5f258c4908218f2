"""Prices and returns on a calendar, and the windows that models are fitted on."""
