# The study of Hlawatsch and Reichling (2010) on the bundled prices, with fewer scenarios,
# beside the recommended model.
name: demo
data: {prices: sample_us16.csv}
windows: [250, 500]
rebalance: 5
scenarios: 1280
seed: 0
costs: 0.0005
models:
  hr: {marginal: skew-t, copula: clayton}
  ha: {marginal: normal, copula: clayton}
  history: {joint: historical}
  best: recommended
strategies:
  HR: {model: hr, objective: max-return, risk: cvar, level: 0.95, limit: 0.0225, bounds: null}
  HA: {model: ha, objective: max-return, risk: cvar, level: 0.95, limit: 0.0225, bounds: null}
  M: {model: history, objective: max-return, risk: variance, match: HA, bounds: null}
  safest: {model: best, objective: min-risk, risk: cvar, level: 0.95}
  equal: {objective: equal-weight}
frontier: {points: 10}
exceedance: {levels: [0.9, 0.95, 0.99, 0.995], portfolios: [equal]}
