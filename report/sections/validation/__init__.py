"""The report on forecasts that another system made."""
