# van den Brand (2009), "Asymmetric dependence between multiple asset returns": its nine models.
# `tailcast analyze` compares them on the whole sample, as the paper does; `tailcast run` also
# backtests them. docs/replication.md points it at data like the paper's.
name: skew-t-copula
data:
  prices: ../app/data/sample_us16.csv
  assets: [BAC, CVX, JNJ, KO, MSFT]
  frequency: weekly
  returns: log
windows: [260]
rebalance: 52
scenarios: 10000
models:
  normal: {joint: multivariate-normal}
  t: {joint: multivariate-t}
  skew-t: {joint: multivariate-skew-t}
  normal-copula: {marginal: &normals {family: normal-mixture, criterion: aic}, copula: gaussian}
  t-copula: {marginal: *normals, copula: t}
  skew-t-copula: {marginal: *normals, copula: skew-t}
  # The paper's "optimal" marginals.
  normal-copula-best:
    marginal: &best
      family: auto
      criterion: aic
      candidates: [*normals, {family: t-mixture, criterion: aic}, gh-skew-t]
    copula: gaussian
  t-copula-best: {marginal: *best, copula: t}
  skew-t-copula-best: {marginal: *best, copula: skew-t}
strategies:
  safest: {model: skew-t-copula, objective: min-risk, risk: cvar, level: 0.95}
  markowitz: {model: normal, objective: min-risk, risk: variance}
  equal: {objective: equal-weight}
exceedance: {levels: [0.95, 0.99], portfolios: [equal]}
analysis:
  marginals: [normal, t, gh-skew-t]
  volatility: []
  criterion: aic
  copulas: [gaussian, t, skew-t]
  tested: 0
  replicates: 19
  frontiers: {points: 6}
