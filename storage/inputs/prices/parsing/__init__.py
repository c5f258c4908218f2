"""From a dated table to a column of prices for each asset."""
