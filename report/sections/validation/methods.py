"""What each test asks, in a line."""

TESTS = {
    "exceedance-ratio": "Is the rate of exceedances right? Exact and two-sided",
    "binomial": "Are there too many exceedances? Exact",
    "kupiec": "Is their rate right? Likelihood ratio",
    "christoffersen-independence": "Does one exceedance predict another the next day?",
    "christoffersen-conditional-coverage": "Are both rate and independence right?",
    "duration": "Do the gaps between exceedances have a memory? Continuous Weibull",
    "es-excess": "Do losses beyond VaR average more than ES?",
    "duration-discrete": "Do the gaps between exceedances have a memory? Discrete Weibull",
    "dynamic-quantile": "Do earlier exceedances or the VaR predict an exceedance?",
    "traffic-light": "Are there too many, by the traffic light of 1996? Not a regulatory zone",
    "basel-traffic-light": "The same, on the latest {latest} with both P&L and VaR",
    "mcneil-frey": "Do losses beyond VaR exceed ES, in units of volatility?",
    "du-escanciano": "Is the tail's mean PIT right?",
    "du-escanciano-conditional": "Are the tail's PITs autocorrelated?",
    "berkowitz": "Is the whole distribution right?",
    "berkowitz-tail": "Is the distribution beyond VaR right?",
    "acerbi-szekely-minimally-biased": "Is ES too low, even if VaR is a little wrong?",
    "nolde-ziegel-simple": "Are VaR and ES both right on average?",
    "nolde-ziegel-general": "Is ES right, in units of volatility?",
    "bayer-dimitriadis": "Does the realised ES follow the forecast one for one?",
}
