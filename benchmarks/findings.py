"""Timing, and the lines that the benchmarks print."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Finding:
    subject: str
    figure: str
    target: str
    met: bool
    detail: str

    def __str__(self) -> str:
        verdict = "met" if self.met else "MISSED"
        against = f" (target {self.target}: {verdict})" * bool(self.target)
        return f"{self.subject}: {self.figure}{against}\n    {self.detail}"


def speedup(
    subject: str, ours: float, plain: float, target: float, agree: bool, evidence: str
) -> Finding:
    """Report `plain / ours` against a target, which is met only if both sides' answers agree."""
    detail = f"{_seconds(ours)} against {_seconds(plain)}; {evidence}"
    if not agree:
        detail += "; THE ANSWERS DIFFER"
    met = agree and plain / ours >= target
    return Finding(subject, f"{plain / ours:.1f}x", f"{target:g}x", met, detail)


def slowdown(subject: str, ours: float, simpler: float, most: float) -> Finding:
    """Report a richer model's time as a multiple of a simpler one's, against a ceiling."""
    detail = f"{_seconds(ours)} against {_seconds(simpler)}"
    return Finding(
        subject, f"{ours / simpler:.1f}x", f"at most {most:g}x", ours <= most * simpler, detail
    )


def share(subject: str, part: float, whole: float, most: float) -> Finding:
    detail = f"{_seconds(part)} of {_seconds(whole)}"
    return Finding(
        subject, f"{part / whole:.1%}", f"at most {most:.0%}", part <= most * whole, detail
    )


def at_most(subject: str, figure: float, most: float, detail: str) -> Finding:
    return Finding(subject, f"{figure:.4g}", f"at most {most:g}", bool(figure <= most), detail)


def fact(subject: str, figure: str, detail: str) -> Finding:
    """Report a figure that has no target."""
    return Finding(subject, figure, "", True, detail)


def likelihood_range(gains: list[float], rival: str) -> str:
    return f"our log-likelihood minus {rival}'s from {min(gains):.1e} to {max(gains):.2g}"


def timed(call: Callable[[], Result]) -> tuple[float, Result]:
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def _seconds(value: float) -> str:
    return f"{1000 * value:.1f} ms" if abs(value) < 1 else f"{value:,.1f} s"
