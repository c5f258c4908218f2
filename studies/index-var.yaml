# "Modelling Co-movements and Tail Dependency in the International Stock Market via Copulae"
# (2009). docs/replication.md points it at the paper's indices.
name: index-var
data: {prices: ../app/data/sample_us16.csv, assets: [AAPL, BAC, CVX], returns: log}
windows: [250]
rebalance: 5    # the paper refits daily
scenarios: 10000
models:
  # The paper takes its marginals' degrees of freedom from the whole sample; these use the window.
  t: {volatility: garch, marginal: t, copula: {family: t, structure: exchangeable}}
  gumbels: {volatility: garch, marginal: t, copula: gumbel+survival-gumbel}
  clayton-gumbel: {volatility: garch, marginal: t, copula: clayton+gumbel}
  riskmetrics: {joint: {family: riskmetrics, decay: 0.951229}}    # its lambda of 0.05
  recommended: recommended
strategies:
  one-each: {objective: fixed-shares, shares: 1}
exceedance: {levels: [0.9, 0.95, 0.99, 0.995, 0.999]}
analysis:
  marginals: [normal, t, {family: nig, symmetric: true}, {family: hyperbolic, symmetric: true},
              {family: variance-gamma, symmetric: true}]
  volatility: [garch]
  innovations: [t]
  criterion: aic
  estimation: ifm
  tested: 0
  frontiers: null
