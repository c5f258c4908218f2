# Grevelink (2014), "Dependence in the Dutch market", with the EST vine that it could not fit.
# `tailcast analyze` gives its Table 7 and `tailcast run` its Table 9. docs/replication.md points
# it at data like the paper's.
name: pair-copulas
data: {prices: ../app/data/sample_us16.csv, assets: [JPM, BAC, XOM], returns: log, missing: drop}
windows: [1720]    # which leaves two years to forecast
expanding: true
rebalance: 50
scenarios: 10000
models:
  GGG:
    volatility: &filter {family: gjr, mean: ar}
    marginal: t
    copula: &gaussians {family: vine, structure: c, order: [0, 1, 2], families: [gaussian]}
  GGS:
    volatility: *filter
    marginal: t
    copula: &mixed {family: vine, structure: c, order: [0, 1, 2], families: [gaussian],
                    edges: {"1,2|0": t}}
  SSS:
    volatility: *filter
    marginal: t
    copula: &students {family: vine, structure: c, order: [0, 1, 2], families: [t]}
  EST:
    volatility: *filter
    marginal: t
    copula: &skewed {family: vine, structure: c, order: [0, 1, 2], families: [est]}
  t: {volatility: *filter, marginal: t, copula: t}
strategies:
  equal: {objective: equal-weight}
exceedance: {levels: [0.9, 0.95, 0.99]}
analysis:
  marginals: []
  volatility: [*filter]
  innovations: [normal, t]
  copulas: [*gaussians, *mixed, *students, *skewed, t]
  estimation: ifm
  tested: 0    # 5 adds the bootstrap test of each, which takes 99 more fits
  frontiers: null
