"""The three answers, on simulated samples whose truth is known."""

import math
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

from tailcast.models.evaluation.best_model import Score, rank_models
from tailcast.models.evaluation.best_strategy import Outcome, Pick, common_sample, pick_strategy
from tailcast.models.evaluation.judgement import judge
from tailcast.models.evaluation.review import Check
from tailcast.models.study.today import COLUMNS, Today
from tailcast.report.cells import badge, meter, phrases
from tailcast.report.sections.answers.models import name_of, trust_words
from tailcast.report.sections.answers.strategies import pick_words
from tailcast.report.sections.today.glance import position_table
from tailcast.report.sections.today.words import today_status


def check(model, hits, days=2000, window=250, portfolio="p", es=0.5):
    judged = judge(hits, days, 0.975)
    return Check(model, portfolio, window, 0.975, judged, False, {}, {"acerbi-szekely-z2": es})


def trust(every, **scores):
    ranked = rank_models(every, {(model, 250): Score(*own) for model, own in scores.items()})
    return trust_words(ranked, "day")


def test_a_failed_model_is_never_trusted_however_well_it_scored():
    for bad in (check("sharp", 90), check("sharp", 20), check("sharp", 50, es=0.001)):
        tone, verdict, reason = trust([bad, check("right", 50)], sharp=(-4, 1), right=(-3, 0.3))
        assert (tone, verdict) == ("good", "“right”")
        assert reason == "Its VaR held at 97.5% over 2,000 days. “sharp” failed."


def test_models_are_separated_only_by_the_confidence_set():
    pair = [check("a", 52), check("b", 48)]
    assert trust(pair, a=(-3, 0.2), b=(-3.1, 1))[:2] == ("open", "“b” or “a”")
    assert trust(pair, a=(-3, 0.002), b=(-3.1, 1))[:2] == ("good", "“b”")
    assert trust(pair)[0] == trust(pair, a=(-3, math.nan), b=(-4, math.nan))[0] == "open"
    # That both lost to a third, which failed, says nothing about the two.
    three = trust([*pair, check("c", 99)], a=(-3, 0.002), b=(-3.1, 0.003), c=(-4, 1))
    assert three[1] == "“b” or “a”"
    assert (
        trust([*pair, check("c", 50)], a=(-3, 0.2), b=(-4, 1), c=(-3, 0.4))[1] == "No clear winner"
    )


def test_when_all_fail_or_the_days_are_few_none_is_trusted():
    tone, verdict, reason = trust([check("a", 90), check("b", 99)], a=(-3, 0.5), b=(-4, 1))
    assert (tone, verdict) == ("bad", "None: every model failed")
    assert "“b” scored best, but" in reason and "99 times where 50.0 were due" in reason
    assert trust([check("a", 90)])[1] == "Not “a”"
    early = trust([check("a", 1, days=40), check("b", 2, days=40)], a=(-3, 1), b=(-2, 0.001))
    assert early[:2] == ("open", "Too early to tell") and "40 days" in early[2]


def test_a_short_check_qualifies_the_trust_and_each_window_stands_alone():
    assert "wherever the tests can tell" in trust([check("a", 50), check("a", 1, 40, 250, "q")])[2]
    ranked = rank_models([check("a", 95), check("a", 50, window=500)], {})
    assert [(name_of(standing), standing.verdict) for standing in ranked] == [
        ("“a” (window 500)", "held"),
        ("“a” (window 250)", "failed"),
    ]


@pytest.mark.parametrize(
    ("times", "days", "most"), [(1, 2000, 0.06), (2, 250, 0.03), (2, 2000, 0.03)]
)
def test_a_right_model_is_seldom_failed_and_a_wrong_one_seldom_trusted(times, days, most):
    hits = np.random.default_rng(0).binomial(days, 0.025 * times, (400, 3))
    tones = [
        trust([check("a", int(own), days, portfolio=str(at)) for at, own in enumerate(row)])[0]
        for row in hits
    ]
    assert tones.count("bad" if times == 1 else "good") / len(tones) < most


Worded = namedtuple("Worded", "tone verdict reason first")


def worded(excess, has_cash=False):
    pick = pick_strategy(excess)
    return Worded(*pick_words(pick, "day", has_cash), pick.first)


def picks(claims, samples, days, change=lambda returns: returns):
    rng = np.random.default_rng(0)
    tables = (pd.DataFrame(claims.market(rng, days, 4), columns=[*"abcd"]) for _ in range(samples))
    return [worded(change(table)) for table in tables]


@pytest.mark.parametrize("days", [60, 750])
def test_of_equal_strategies_one_is_seldom_advised(claims, days):
    assert np.mean([bool(pick.first) for pick in picks(claims, 150, days)]) < 0.07


def test_a_real_edge_or_a_lower_risk_is_found(claims):
    better = picks(claims, 20, 2500, lambda table: table.assign(c=table["c"] + 0.001))
    assert [pick[:2] for pick in better].count(("good", "“c”")) >= 17
    calmer = picks(claims, 20, 2500, lambda table: table.assign(b=table["b"] * 0.6))
    assert [pick[:2] for pick in calmer].count(("open", "“b”")) >= 15
    assert not any(pick.tone == "good" for pick in calmer)


def test_leverage_alone_is_no_skill_and_a_loss_is_no_advice(claims):
    (pick,) = picks(claims, 1, 2500, lambda own: pd.DataFrame({"2x": 2 * own["a"], "1x": own["a"]}))
    assert (pick.tone, pick.verdict) == ("open", "“1x”")
    assert picks(claims, 1, 500, lambda table: table - 0.01)[0][:2] == ("bad", "No risk paid")
    assert picks(claims, 1, 19)[0].verdict == "Too early to tell"
    assert picks(claims, 1, 500, lambda table: table[["a"]])[0].verdict == "Nothing to compare"


def test_a_strategy_with_one_crash_is_not_advised_for_lower_risk():
    calm = pd.Series(np.random.default_rng(0).normal(0.002, 0.01, 500))
    crash = calm.mask(calm.index == 100, -0.2) + 0.001
    pick = pick_strategy(pd.DataFrame({"calm": calm, "geared": 1.2 * calm, "crash": crash}))
    # One day cannot show that it is riskier, yet its CVaR is the highest of the three.
    assert "crash" in pick.unbeaten
    assert (pick.safest, pick.riskier) == (["calm"], ["geared"])


def test_each_strategy_that_is_advised_has_its_reason():
    pick = Pick(Outcome.LOWER_RISK, 500, [*"abc"], [*"cab"], safest=["a", "b"], riskier=["c"])
    _, verdict, reason = pick_words(pick, "day")
    assert verdict == "“a” or “b”"
    assert "“a” lost clearly less than “c”, but not clearly less than “b”." in reason


def test_strategies_are_compared_on_the_days_that_they_share():
    closes = pd.bdate_range("2020-01-01", periods=101)
    earned = pd.DataFrame(0.001, closes[1:], ["early", "later", "newborn", "ruined"])
    earned.iloc[:30, 1] = earned.iloc[:95, 2] = earned.iloc[11:, 3] = math.nan
    earned.iloc[10, 3] = -1
    field = common_sample(earned, None, closes, list(earned))
    assert (field.returns.shape, field.late, field.ruined) == ((70, 2), ["newborn"], ["ruined"])
    assert field.shortened and field.years == (closes[-1] - closes[30]).days / 365.25


def today(**used):
    """A book whose limit each model uses so far; NaN for one with no forecast."""
    case = {"window": 250, "portfolio": "book", "date": "2020-01-02", "level": 0.99}
    limit = {"limit": "daily", "measure": "es", "unit": "money", "allowed": 1000.0}
    known = {model: own for model, own in used.items() if not math.isnan(own)}
    rows = {
        "risk": [
            case | {"model": m, "var": own / 20, "es": own / 10, "es_money": 1000 * own}
            for m, own in known.items()
        ],
        "limits": [
            case | limit | {"model": m, "figure": 1000 * own, "used": own}
            for m, own in used.items()
        ],
    }
    return Today.of((name, pd.DataFrame(own, columns=COLUMNS[name])) for name, own in rows.items())


def test_a_limit_that_only_another_model_exceeds_is_shown():
    found = today(best=0.5, other=1.003, third=0.7)
    assert today_status(found)[:2] == ("bad", "1 limit exceeded.")
    rows = [row for row in position_table(found, ("best", 250)).records() if row["Status"]]
    assert [(row["Model"], row["Used"], row["Status"]) for row in rows] == [
        ("best", "50%", "kept"),
        ("other", "101%", "EXCEEDED"),
    ]
    assert today_status(today(best=0.5))[:2] == (
        "good",
        "The limit “daily” is kept, and 50% used.",
    )


def test_a_limit_with_no_forecast_is_never_called_kept():
    found = today(best=math.nan)
    assert today_status(found)[:2] == ("bad", "1 limit unconfirmed.")
    assert position_table(found, ("best", 250)).records()[0]["Status"] == "UNCONFIRMED"


def test_lights_are_badges_and_names_are_not():
    assert [badge("Zone", zone) for zone in ("green", "amber", "red")] == ["good", "open", "bad"]
    assert badge("Model", "red") is meter("Model", "50%") is meter("Used", "") is None
    assert meter("Used", "130%") == (100, "bad")
    assert phrases("“a`b`”: `run`") == [("“a`b`”", False), (": ", False), ("run", True)]


def test_a_safer_strategy_that_did_not_pay_is_named_as_passed_over():
    draws = np.random.default_rng(0).normal(0, 0.01, (1000, 2))
    table = pd.DataFrame((draws - draws.mean(axis=0)) * [1, 0.3] + [1e-4, -1e-6], columns=[*"ab"])
    pick = worded(table, has_cash=True)
    assert not pick.first and pick.reason.endswith("“b” did not beat cash.")
