"""Reading the VaR and ES forecasts that another system made, with their P&L."""
