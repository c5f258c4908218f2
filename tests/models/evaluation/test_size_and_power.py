"""Every test on simulated histories, through the product's own record of each day's scenarios."""

import numpy as np
import pytest
from scipy import special, stats

from tailcast.models.evaluation.examination import examine
from tailcast.models.evaluation.exceedance import TESTS
from tailcast.models.evaluation.forecast import Recorder
from tailcast.models.evaluation.series import ForecastSeries, SeriesKey

NU = 6
SCENARIOS = stats.t.ppf((np.arange(4000) + 0.5) / 4000, NU)
SIMULATIONS = 199
LIGHTS = ("traffic-light", "basel-traffic-light")
OF_CLUSTERING = ("duration", "duration-discrete", "du-escanciano-conditional")
INDEPENDENCE = "christoffersen-independence"
OF_TAILS = ("es-excess", "acerbi-szekely-z1", "mcneil-frey")


def volatility(rng, days):
    shocks = np.convolve(rng.normal(size=days + 99), 0.95 ** np.arange(100), "valid")
    return 0.01 * np.exp(0.15 * shocks)


def rejections(truth, level, days, histories):
    """The share of histories in which each test rejects at 5%, of those in which it is defined."""
    rng, recorder = np.random.default_rng(0), Recorder([level], SIMULATIONS)
    starts = (np.arange(50) + 0.5) / 50
    records = np.array([recorder.record(SCENARIOS, 0.0, np.array([0.5, u])) for u in starts])
    found = {name: [] for name in TESTS}
    for seed in range(histories):
        forecast = volatility(rng, days)
        z = rng.standard_t(NU, days)
        if truth == "wider":
            z *= 1.25
        elif truth == "heavier":
            edge = stats.t.ppf(1 - level, NU)
            z = np.where(z < edge, edge + 2 * (z - edge), z)
        elif truth == "clustered":
            z *= volatility(rng, days) / 0.0125
        elif truth == "aftershocks":
            z[1:] *= np.where(z[:-1] < stats.t.ppf(1 - level, NU), 3, 1)
        rows = recorder.unpack(records[rng.integers(50, size=days)] * forecast[:, None])
        series = ForecastSeries(
            SeriesKey("m", 0, "p", level),
            z * forecast,
            rows.var[:, 0],
            rows.es[:, 0],
            rows.spread,
            special.stdtr(NU, z),
            rows.draws,
            SIMULATIONS,
        )
        for name, verdict in examine(series, seed, TESTS).found.items():
            found[name].append(verdict.statistic > 0 if name in LIGHTS else verdict.p_value <= 0.05)
    return {name: np.mean(flags) for name, flags in found.items()}


@pytest.mark.slow
def test_a_true_model_is_rejected_at_about_the_nominal_rate():
    rates = rejections("true", 0.95, days=2000, histories=300)
    # The continuous law's known bias, for which `duration-discrete` is there.
    assert 0.08 < rates.pop("duration") < 0.2
    # Three standard errors. Skewed residuals make the two t-ratios err towards accepting.
    for name, rate in rates.items():
        assert (0.005 if name in ("es-excess", "mcneil-frey") else 0.012) < rate < 0.1, name


@pytest.mark.parametrize(
    ("truth", "tests"),
    [
        ("wider", set(TESTS) - {*OF_CLUSTERING, *OF_TAILS, "basel-traffic-light", INDEPENDENCE}),
        ("heavier", {*OF_TAILS, "berkowitz-tail", "du-escanciano"}),
        ("clustered", {*OF_CLUSTERING, "dynamic-quantile"}),
        ("aftershocks", {INDEPENDENCE, "christoffersen-conditional-coverage"}),
    ],
)
def test_understated_risk_is_rejected(truth, tests):
    rates = rejections(truth, 0.95, days=2000, histories=30)
    assert {name for name in tests if rates[name] < 0.8} == set()


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.95, 0.99])
def test_the_rates_in_the_manual(level):
    size = rejections("true", level, days=2000, histories=1000)
    power = [
        rejections(truth, level, 2000, 100)
        for truth in ("wider", "heavier", "clustered", "aftershocks")
    ]
    for name in TESTS:
        print(f"| `{name}` | {size[name]:.1%} |", " | ".join(f"{p[name]:.0%}" for p in power), "|")
        assert (
            size[name] < (0.2 if name == "duration" else 0.12)
            and max(p[name] for p in power) > 2 * size[name]
        ), name
