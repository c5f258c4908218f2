# Buehrer and Meili (2019), "The Influence of the Investment Horizon on the Asset Allocation".
# `tailcast analyze` gives its fits and allocations; `tailcast run` tests its VaRs out of sample.
# docs/replication.md points it at the authors' data.
name: horizon
data: {prices: ../app/data/sample_us16.csv, assets: [GE, JNJ, JPM, MSFT, XOM], returns: log}
windows: [1000]
expanding: true
rebalance: 250
scenarios: 32768
models:
  normal: {joint: multivariate-normal}
  t: {joint: multivariate-t}
  skew-t: {joint: multivariate-skew-t}
exceedance: {levels: [0.99, 0.995, 0.999], assets: all, tails: [lower, upper]}
analysis:
  marginals: [normal, t, gh-skew-t]
  volatility: []
  copulas: []
  frontiers: null
  allocation:
    horizons: [1, 5, 20, 250, 1000]
    span: 26000
    # The laws of its Figures 13 and 12. Remove either to fit it to the prices instead.
    skew_t:
      assets: [Equities, Bonds, FX, Commodities]
      nu: 3.5
      chi: 1.5
      mu: [-0.0625, -0.0125, 0.0125, -0.0375]
      gamma: [-0.1, 0, 0.05, -0.05]
    independent_t: {t3: 3, t4: 4, t6: 6, near-normal: 1000}    # the paper does not list its own
