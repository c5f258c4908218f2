# A tailcast study. Run it with `tailcast run` and this file's name.
# `tailcast models study` explains every key, and `tailcast models NAME` any one key or model.
name: $name

data:
$credit  prices: $prices    # files, folders or patterns; see `tailcast check`
  missing: ffill    # ffill carries the last price over a gap; drop skips the date
  returns: simple   # what the models are fitted on: simple or log
  adjusted: $adjusted   # true says that every move is real; otherwise a likely split must be settled
  # actions: actions.csv   # splits, as date,asset,split
$keys
windows: $windows   # returns in each moving window
rebalance: 5          # rows between refits and trades; or week-end, month-end, quarter-end
scenarios: 2048       # per window; 10000 gives steadier weights and takes five times the disk
seed: 0
costs: 0.001          # of the value traded
# cash: 0.03          # interest a year, or a file of rates
# benchmark: equal    # a strategy, an asset, or a file of an index's prices

# A model is a marginal and a copula, optionally under a volatility filter; or a joint model.
# `tailcast analyze` ranks them on your prices. A mapping sets options, as in
# {family: skew-t, nu_bounds: [3, 100]}.
#   volatility: constant, ewma, garch, gjr
#   marginal: normal, t, skew-t, hansen, nig, gh, gpd-tails, auto, ...
#   copula: gaussian, t, clayton, gumbel, clayton+gumbel, skew-t, vine, auto, ...
#   joint: historical, filtered-historical, riskmetrics, dcc, multivariate-t, pool, ...
models:
  tails: adaptive   # a factor model whose volatilities and correlations move every day
  # static: recommended   # GJR, Hansen's skewed t and a t copula
  # plain: {volatility: garch, marginal: t, copula: gaussian}
  history: {joint: historical}

# `tailcast models strategies` explains the objectives. Weights stay within `bounds`, by default
# [0, 1]; null allows any short sale.
strategies:
  # The least volatility, on a steadied covariance, trading only where that repays its cost.
  safest:
    model: tails
    objective: min-risk
    risk: volatility
    shrinkage: {share: 0.65, half_life: 130}
    amortize: 3
  # The highest return with an expected loss of at most 2.5% on the worst 5% of days.
  limited: {model: tails, objective: max-return, risk: cvar, level: 0.95, limit: 0.025}
  markowitz: {model: history, objective: min-risk, risk: variance}
  equal: {objective: equal-weight}
  # book: {objective: holdings, positions: book.csv}   # your own: date, asset, shares

# The efficient frontier of each model, under its first optimising strategy.
frontier: {points: 10}

# Every model forecasts VaR and ES for these strategies, and is tested on what followed.
exceedance: {levels: [0.95, 0.99], portfolios: [safest, equal]}
# Also: assets: all, horizons: [1, 10], tails: [lower, upper]
