"""Which of a run's results are not out of sample, though each fit used earlier prices only."""

from collections.abc import Iterator

from tailcast.models.joint.base import ScenarioModel
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.joint.entries import parse_model
from tailcast.models.joint.factor import DynamicFactor
from tailcast.models.joint.pool import Pool
from tailcast.models.strategies.optimised import OptimisedStrategy
from tailcast.models.strategies.shrinkage import Shrinkage
from tailcast.models.study import Study
from tailcast.report.wording import listed_names
from tailcast.storage.inputs.bundled import has_bundled_prices
from tailcast.storage.store.records.runs import RunFolder

_TUNED_SHRINKAGE = Shrinkage(share=0.65, half_life=130)
"""The shrinkage of the strategy `safest` in the demo and the starter study."""


def hindsight(run: RunFolder) -> Iterator[str]:
    """Say in one line, if any, whose settings or positions were chosen knowing these prices."""
    tuned, backcast = tuned_on_prices(run), run.events["kind"].eq("backcast").any()
    sentences = [tuning_words(tuned)] if tuned else []
    if backcast:
        sentences.append(
            "A book's latest positions are taken as held on every earlier day, so its past results "
            "are not out of sample."
        )
    if sentences:
        yield " ".join(sentences)


def tuning_words(names: list[str]) -> str:
    """Say that these models and strategies rest on settings that were tuned on the prices."""
    uses, whose = ("uses", "its") if len(names) == 1 else ("use", "their")
    return (
        f"{listed_names(names)} {uses} settings that were tuned on these prices, so {whose} "
        "results are not out of sample."
    )


def tuned_on_prices(run: RunFolder) -> list[str]:
    """Name the models and strategies with tuned settings, if the run is on the bundled prices."""
    names = _tuned_parts(run.study)
    return names if names and has_bundled_prices(run.prices) else []


def _tuned_parts(study: Study) -> list[str]:
    models = [name for name, model in study.models.items() if _is_tuned(model)]
    strategies = [
        name
        for name, strategy in study.strategies.items()
        if isinstance(strategy, OptimisedStrategy)
        and (strategy.model in models or strategy.shrinkage == _TUNED_SHRINKAGE)
    ]
    return list(dict.fromkeys([*models, *strategies]))


def _is_tuned(model: ScenarioModel) -> bool:
    """Tell whether it is or holds `adaptive`, or is `recommended` with at most one part changed."""
    if isinstance(model, Pool):
        return any(map(_is_tuned, model.models))
    if isinstance(model, ComposedModel):
        preset = parse_model("recommended")
        parts = ("volatility", "marginal", "copula")
        return sum(getattr(model, part) != getattr(preset, part) for part in parts) <= 1
    return isinstance(model, DynamicFactor)
