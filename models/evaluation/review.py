"""What all of a model's checks say together.

Each check has one verdict. What a model's number of checks decides is whether a failed one is more
than chance, and so rejects the model.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

from tailcast.models.evaluation.judgement import (
    FAILED,
    HELD,
    Judgement,
    held_among,
    rejected_among,
    rejects_model,
)

PARTLY, EARLY, IN_DOUBT = "partly held", "too early", "in doubt"
ES_TEST = "acerbi-szekely-z2"
"""The test that decides whether a run's ES was too low."""


@dataclass(frozen=True)
class Check:
    """One model's tests on one portfolio at one level."""

    model: str
    portfolio: str
    window: int
    level: float
    judged: Judgement
    too_few: bool
    statistics: dict[str, float]
    p_values: dict[str, float]

    @property
    def es_p_value(self) -> float:
        """The p-value of `ES_TEST`, or NaN where ES could not be tested."""
        return self.p_values.get(ES_TEST, math.nan)


class Review(NamedTuple):
    """Some of a model's checks, with those that count against it, the clearest first.

    Attributes:
        failed: The checks whose VaR failed.
        is_var_rejected: Whether one of them is more than chance among all the model's checks.
        low_es: The checks whose ES was too low, allowing likewise for their number.
    """

    checks: Sequence[Check]
    failed: list[Check]
    is_var_rejected: bool
    low_es: list[Check]

    @property
    def verdict(self) -> str:
        """The model's verdict over these checks.

        It is failed if VaR or ES is rejected, and in doubt if a check failed but chance can explain
        that.
        """
        if self.is_var_rejected or self.low_es:
            return FAILED
        if self.failed:
            return IN_DOUBT
        judged = [check.judged for check in self.checks]
        if all(each.verdict == HELD for each in judged):
            return HELD
        return PARTLY if held_among(judged, len(judged)) else EARLY

    @property
    def failed_by_es(self) -> bool:
        """Whether its ES alone rejects the model."""
        return bool(self.low_es) and not self.is_var_rejected

    @property
    def clearest(self) -> Check:
        """The check that decided a verdict of failed or in doubt."""
        return self.low_es[0] if self.failed_by_es else self.failed[0]

    @property
    def p_value(self) -> float:
        """The p-value of the test by which the `clearest` check failed."""
        return self.clearest.es_p_value if self.failed_by_es else self.clearest.judged.p_value


def review(of_model: Sequence[Check], window: int | None = None) -> Review:
    """Review all of one model's checks, or only those on one `window`."""
    chosen = [check for check in of_model if window in (None, check.window)]
    failed = [check for check in chosen if check.judged.verdict == FAILED]
    failed.sort(key=lambda check: check.judged.p_value)
    is_rejected = any(rejects_model(check.judged, len(of_model)) for check in failed)
    low_es = [check for check in with_low_es(of_model) if window in (None, check.window)]
    return Review(chosen, failed, is_rejected, low_es)


def with_low_es(of_model: Sequence[Check]) -> list[Check]:
    """Find where one model's ES was too low, allowing for its number of checks; clearest first."""
    tested = [check for check in of_model if not math.isnan(check.es_p_value)]
    low = compress(tested, rejected_among([check.es_p_value for check in tested]))
    return sorted(low, key=lambda check: check.es_p_value)
