"""The scoreboard's assets and portfolios, and which half of them a choice may rest on."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from tailcast.models import optimize
from tailcast.models.market.returns import Returns, Window
from tailcast.models.numerics.arrays import Floats
from tailcast.models.study import Study
from tailcast.storage.inputs.prices.panel import read_panel, to_market

Half: TypeAlias = Literal["choosing", "reporting"]

WINDOWS = (250, 500)
REFIT = 20
PORTFOLIOS = ("equal", "minimum risk", "long-short")
SINGLES = 3
"""How many assets, evenly spaced among the columns, are also forecast alone."""

_OTHER_EURO_STOCKS = """ABI.BR AI.PA AIR.PA ASML.AS BAYN.DE BBVA.MC BMW.DE BN.PA BNP.PA CS.PA DBK.DE
DG.PA DPW.DE DTE.DE ENEL.MI ENI.MI G.MI GLE.PA INGA.AS ISP.MI MC.PA MUV2.DE OR.PA SAP.DE"""
"""Euro stocks that are not in eurostoxx16.csv, and have no unadjusted split."""


@dataclass(frozen=True)
class Universe:
    name: str
    half: Half
    file: str
    columns: slice | tuple[str, ...] | None = None
    start: str | None = None
    end: str | None = None

    def read(self, folder: Path) -> Returns:
        """Read the returns of the days on which every asset has a price."""
        path, assets = folder / self.file, self.columns
        if isinstance(assets, slice):
            assets = tuple(pd.read_csv(path, nrows=0, index_col=0).columns[assets])
        given = {"prices": path, "assets": assets, "start": self.start, "end": self.end}
        data = Study.parse({"data": {**given, "missing": "drop"}}).data
        return to_market(read_panel(data).prices, (), data).returns.common()


# The split was fixed before any model was tried. The two sets from us_wide share no stock.
UNIVERSES = (
    Universe("16 US stocks", "choosing", "sample_us16.csv"),
    Universe("38 US stocks", "choosing", "us_wide.csv.gz", slice(1, None, 9), "2011-01-01"),
    Universe(
        "24 euro stocks",
        "choosing",
        "eurostoxx50_constituents_qrmdata.csv.gz",
        tuple(_OTHER_EURO_STOCKS.split()),
        "2006-01-01",
    ),
    Universe("5 asset classes", "choosing", "multiasset5_daily.csv", end="2012-12-31"),
    Universe("5 markets", "choosing", "five_assets.csv", None, "1982-06-01", "1999-11-30"),
    Universe("16 euro stocks", "reporting", "eurostoxx16.csv"),
    Universe("100 US stocks", "reporting", "us_wide.csv.gz", slice(0, 300, 3), "2016-01-01"),
    Universe("4 indices", "reporting", "indices4.csv", start="1996-01-01"),
    Universe("6 ETFs", "reporting", "multiasset6_etf.csv"),
    Universe("4 currencies", "reporting", "ecb_per_euro.csv"),
)


def data_folder(study: Study) -> Path | None:
    """Return the folder of the study's prices; None, with a message, if a universe lacks a file."""
    folder = Path(study.data.prices[0]).parent
    if lacking := [u.file for u in UNIVERSES if not (folder / u.file).exists()]:
        print(f"The scoreboard: not measured, as there is no {folder / lacking[0]}")
        return None
    return folder


@dataclass(frozen=True)
class Period:
    """One refit: its window, the rows that it forecasts, and `weights` (assets, portfolios)."""

    window: Window
    returns: Floats
    weights: Floats


@dataclass(frozen=True)
class Trial:
    """A universe under one window length. All lengths forecast the same days."""

    universe: Universe
    returns: Returns
    length: int

    @cached_property
    def periods(self) -> list[Period]:
        stops = range(max(WINDOWS), len(self.returns.dates), REFIT)
        windows = {stop: self.returns.window(self.length, stop) for stop in stops}
        return [
            Period(window, self.returns.values[stop : stop + REFIT], _weights(window))
            for stop, window in windows.items()
        ]

    @cached_property
    def losses(self) -> Floats:
        """The realised losses, shape (days, portfolios)."""
        return -np.concatenate([period.returns @ period.weights for period in self.periods])


def _weights(window: Window) -> Floats:
    """Return the weights of `PORTFOLIOS` and then of the single assets, a column for each.

    No model has a say in them, so all models forecast the same losses.
    """
    assets = len(window.assets)
    safest = optimize(window.returns, risk="variance").weights
    long = np.arange(assets) % 2 == 0
    neutral = long / long.sum() - ~long / (~long).sum()
    alone = np.eye(assets)[:, np.linspace(0, assets - 1, SINGLES).round().astype(int)]
    return np.column_stack([np.full(assets, 1 / assets), safest, neutral, alone])
