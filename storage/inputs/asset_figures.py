"""Reading the files of costs and of lots, which have a line for each asset and no dates."""

import re
import warnings
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from tailcast.models.errors import InputError, PriceWarning
from tailcast.models.numerics.arrays import Floats
from tailcast.models.portfolio.asset_figures import AssetFile, figures_of
from tailcast.models.portfolio.costs import DEAR_TRADE, Costs, check_assets, rate_fault
from tailcast.models.portfolio.order_spec import OrderSpec
from tailcast.models.specs.spec import ANY_OTHER
from tailcast.models.study import Study
from tailcast.storage.inputs.asset_tables import asset_names
from tailcast.storage.inputs.books.words import identifier_columns
from tailcast.storage.inputs.dated import SAYS_PERCENT
from tailcast.storage.inputs.findings import summarise
from tailcast.storage.inputs.tables.columns import Columns, read_columns

Kind: TypeAlias = Literal["trade", "borrow", "lots"]

_HEADINGS = {"trade": r"trad|cost|commission", "borrow": r"borrow|short|lending", "lots": r"lot"}
_SAYS_BASIS_POINTS = re.compile(r"(?i)(?<![a-z])(bps?|bips|basis.?points?)(?![a-z])")
_PART_OF_A_TRADES_COST = re.compile(
    r"(?i)cost|commission|spread|slippage|impact|stamp|duty|levy|(?<![a-z])(fees?|tax|ftt)(?![a-z])"
)
_SAYS_MONEY = re.compile(
    r"(?i)(per|/).?(share|sh\b|trade|order|ticket|contract)|(?<![a-z])(cents?|cps)\b"
)
_FEWEST_BASIS_POINTS = 0.05
"""A column of basis points that are all below this holds fractions."""


def with_figures_read(study: Study, assets: Sequence[str], factors: Sequence[str]) -> Study:
    """Return the study with a mapping in place of each file of costs or of lots.

    A run stores that study, so its tasks and cache keys see the figures and need no file. No
    strategy trades the `factors`, so they need no cost.
    """
    strategies = {}
    for name, strategy in study.strategies.items():
        key, orders = f"strategies.{name}", strategy.orders
        costs = _with_costs_read(strategy.costs, f"{key}.costs", assets, factors)
        orders = orders and with_lots_read(orders, f"{key}.orders", assets)
        strategies[name] = strategy.model_copy(update={"costs": costs, "orders": orders})
    costs = _with_costs_read(study.costs, "costs", assets, factors)
    return study.model_copy(update={"costs": costs, "strategies": strategies})


def with_lots_read(spec: OrderSpec, key: str, assets: Sequence[str]) -> OrderSpec:
    """Return the keys of some orders with a mapping for any file of lots, and check its names."""
    lots, key = spec.lots, f"{key}.lots"
    if isinstance(lots, AssetFile):
        lots = _read_figures(lots, key, "lots", assets)
    if isinstance(lots, dict):
        check_assets(key, [name for name in lots if name != ANY_OTHER], assets)
    figures_of(key, lots, assets)
    return spec.model_copy(update={"lots": lots})


def _with_costs_read(
    costs: Costs | None, key: str, assets: Sequence[str], factors: Sequence[str]
) -> Costs | None:
    kinds: tuple[Kind, ...] = ("trade", "borrow")
    for kind in kinds:
        if costs is not None and isinstance(file := getattr(costs, kind), AssetFile):
            rates = _read_figures(file, f"{key}.{kind}", kind, assets)
            figures_of(f"{key}.{kind}", rates, assets)
            costs = costs.model_copy(update={kind: dict.fromkeys(factors, 0.0) | rates})
    return costs


def _read_figures(spec: AssetFile, key: str, kind: Kind, assets: Sequence[str]) -> dict[str, float]:
    """Return the figure of each of `assets` that has one, and any for all others."""
    table = read_columns(spec, key)
    label = _column(table, spec, kind)
    names, (values, has_signs) = asset_names(table, assets, [label]), table.numbers(label)
    unit = 1 if kind == "lots" else _cost_unit(table, spec, label, values, has_signs)
    values = values / unit
    figures, wanted = dict[str, float](), {ANY_OTHER, *assets}
    for row, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
        if np.isnan(value) or name not in wanted:
            continue
        if fault := _fault(kind, value):
            remedy = f"; for other units, put bps or % in the heading {label!r}" * (kind != "lots")
            raise InputError(f"{table.where(row)}, {name}: {fault}{remedy}")
        if figures.setdefault(name, value) != value:
            raise InputError(f"{table.where(row)}: {name} has another value above; keep one")
    if kind == "trade" and unit == 1 and spec.percent is None:
        _refuse_if_dear(table, label, list(figures.values()))
    if spec.default is not None:
        if fault := _fault(kind, spec.default):
            raise InputError(f"{key}.default: {fault}")
        figures[ANY_OTHER] = spec.default
    for line in summarise([f for f in table.findings if f.kind != "identifiers"], 3):
        warnings.warn(line, PriceWarning, stacklevel=2)
    return figures


def _refuse_if_dear(table: Columns, label: str, costs: Sequence[float]) -> None:
    if costs and (typical := float(np.median(costs))) >= DEAR_TRADE:
        raise InputError(
            f"{table.origin}: {label!r} has no unit, so its typical {typical:g} would be "
            f"{typical * 10_000:g} basis points a trade; set {table.key}.percent to true if it is "
            f"{typical:g}%, or to false to confirm"
        )


def _fault(kind: Kind, value: float) -> str:
    if kind == "lots":
        return "" if value > 0 else f"expected a positive number of shares; got {value:g}"
    return rate_fault(kind, value)


def _column(table: Columns, spec: AssetFile, kind: Kind) -> str:
    """Find the column of figures: the only one, or the only one that is named for this `kind`."""
    if spec.column:
        return table.find(spec.column)
    identifiers = identifier_columns(table, None)
    others = [label for label in table.labels if label not in identifiers]
    # If none holds numbers, reading the likeliest one names the cell that is at fault.
    labels = [label for label in others if table.is_numeric(label)] or others

    def is_for(label: str, other: str) -> bool:
        return bool(re.search(_HEADINGS[other], label, re.I))

    # "Borrow cost" is no cost of trading.
    labels = [s for s in labels if kind == "borrow" or not is_for(s, "borrow")]
    parts = [label for label in labels if _PART_OF_A_TRADES_COST.search(label)]
    if kind == "trade" and len(parts) > 1:
        raise InputError(
            f"{table.origin}: {' and '.join(map(repr, parts))} may each be a part of a trade's "
            f"cost, and only one column is read; set {table.key}.column to one that has the whole"
        )
    labels = [label for label in labels if is_for(label, kind)] or labels
    if len(labels) != 1:
        raise InputError(
            f"{table.origin}: cannot tell which column to read; set {table.key}.column to one of "
            f"{', '.join(map(repr, table.labels[:12]))}"
        )
    if kind == "trade" and re.search(r"(?i)spread", labels[0]) and "half" not in labels[0].lower():
        raise InputError(
            f"{table.origin}: a trade costs half of a bid-ask spread like {labels[0]!r}; halve it, "
            f"or set {table.key}.column if it is the cost itself"
        )
    return labels[0]


def _cost_unit(table: Columns, spec: AssetFile, label: str, values: Floats, has_signs: bool) -> int:
    """Return by how much a column's numbers must be divided to give fractions."""
    if has_signs or spec.percent:
        return 100
    if _SAYS_BASIS_POINTS.search(label):
        if 0 < (largest := np.nanmax(values)) < _FEWEST_BASIS_POINTS:
            raise InputError(
                f"{table.origin}: {label!r} says basis points, but its largest is {largest:g}; "
                "write 10 for ten basis points, or rename a column of fractions"
            )
        return 10_000
    if spec.percent is None and SAYS_PERCENT.search(label):
        return 100
    if spec.percent is None and _SAYS_MONEY.search(label):
        raise InputError(
            f"{table.origin}: {label!r} reads as money, but a cost is a fraction of the value "
            f"traded; convert and rename it, or set {table.key}.percent to false if it is one"
        )
    return 1
