"""Whether VaR and ES held."""
