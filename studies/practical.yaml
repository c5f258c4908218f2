# A study to copy: long only, with costs, on the adaptive model. Point `data.prices` at your
# own file; `tailcast serve` then updates it every weekday evening.
name: practical
data: {prices: ../app/data/sample_us16.csv}
windows: [500]
rebalance: 5
lag: 1    # decided after one close, traded at the next
costs: 0.001
scenarios: 8192
common_random_numbers: true    # no trading on simulation noise
models:
  best: adaptive
  history: {joint: historical}
strategies:
  safest: {model: best, objective: min-risk, risk: cvar, level: 0.95, bounds: [0, 0.25], turnover: 0.2}
  steadied:    # the recipe that `tailcast init` writes; see docs/scoreboard.md
    model: best
    objective: min-risk
    risk: volatility
    shrinkage: {share: 0.65, half_life: 130}
    amortize: 3
    bounds: [0, 0.25]
  markowitz: {model: history, objective: min-risk, risk: variance, bounds: [0, 0.25]}
  equal: {objective: equal-weight}
exceedance: {levels: [0.975, 0.99], portfolios: [safest, equal]}
