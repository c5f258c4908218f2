# Hlawatsch and Reichling (2010), "Portfolio Management under Asymmetric Dependence and
# Distribution". To run it on other prices, add: --set data.prices=FILE
name: clayton-cvar
data: {prices: sample_us16.csv, missing: ffill, returns: simple}
windows: [250, 500]
rebalance: 5
scenarios: 10000
seed: 0
models:
  hr: {marginal: skew-t, copula: clayton}   # the authors' model
  ha: {marginal: normal, copula: clayton}   # after Hatherley and Alcock (2007)
  history: {joint: historical}
strategies:
  # The paper gives the limit but not the level; 0.95 is our reading.
  HR: {model: hr, objective: max-return, risk: cvar, level: 0.95, limit: 0.0225, bounds: null}
  HA: {model: ha, objective: max-return, risk: cvar, level: 0.95, limit: 0.0225, bounds: null}
  M: {model: history, objective: max-return, risk: variance, match: HA, bounds: null}
  equal: {objective: equal-weight}
frontier: {points: 10}
exceedance: {levels: [0.9, 0.95, 0.99, 0.995, 0.999], portfolios: [equal]}
diagnostics: null    # {} counts the rejections of its Tables 2 and 3
