"""Forecasts of portfolios' VaR and ES by each model, beside what practitioners use."""
