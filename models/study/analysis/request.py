"""The `analysis` key of a study: what `tailcast analyze` compares."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.copulas import CopulaOption, copula
from tailcast.models.joint.multivariate_law import Multivariate
from tailcast.models.marginals import MarginalOption, marginal
from tailcast.models.numerics.likelihood import Criterion
from tailcast.models.portfolio.bounds import LONG_ONLY, Pair
from tailcast.models.specs.spec import DISTINCT, ONE_OR_MORE, Level, Spec
from tailcast.models.strategies.solvers.horizon import SPAN, horizon_level
from tailcast.models.volatility import VolatilityOption
from tailcast.models.volatility import volatility as filters

_COPULAS = (
    *(
        {"family": name, "structure": kind}
        for name in ("gaussian", "t")
        for kind in ("unstructured", "exchangeable")
    ),
    *("clayton", "gumbel", "frank", "amh", "plackett", "survival-clayton", "survival-gumbel"),
    *(
        "clayton+survival-clayton",
        "clayton+gumbel",
        "survival-clayton+survival-gumbel",
        "gumbel+survival-gumbel",
    ),
)


class WholeSampleFrontiers(Spec):
    """Each model's frontiers in volatility, VaR, CVaR and maximum drawdown, on the sample's means.

    Drawdown is minimised on the paths that make up 50,000 rows (10,000 above 40 assets), so its
    weights are the noisiest, and is then measured on all paths.

    Attributes:
        points: On each frontier.
        levels: Of VaR and CVaR.
        bounds: The lowest and highest weight of every asset.
    """

    points: Annotated[int, Field(ge=2, le=100)] = 6
    levels: Annotated[tuple[Level, ...], ONE_OR_MORE, DISTINCT] = (0.95, 0.99)
    bounds: Pair = LONG_ONLY


class StatedLaw(Spec):
    """A multivariate skew t, mu + gamma W + sqrt(W) N(0, dispersion).

    Attributes:
        assets: Names for its coordinates.
        nu: W is inverse gamma (nu/2, chi/2).
        chi: By default `nu`.
        mu: The location of each asset.
        gamma: The skew of each asset.
        dispersion: A matrix; by default the identity.
    """

    assets: Annotated[tuple[str, ...], DISTINCT]
    nu: Annotated[float, Field(gt=2, le=200)]
    chi: Annotated[float, Field(gt=0)] | None = None
    mu: tuple[float, ...]
    gamma: tuple[float, ...]
    dispersion: tuple[tuple[float, ...], ...] | None = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        square = () if self.dispersion is None else (self.dispersion, *self.dispersion)
        if {len(values) for values in (self.mu, self.gamma, *square)} != {len(self.assets)}:
            raise ValueError("mu, gamma and each side of dispersion need one value per asset")
        matrix = self.law.dispersion
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise ValueError("dispersion must be symmetric and positive definite")
        return self

    @property
    def law(self) -> Multivariate:
        ratio = (self.chi or self.nu) / self.nu
        dispersion = np.array(self.dispersion or np.eye(len(self.assets)))
        gamma = ratio * np.array(self.gamma)
        return Multivariate(np.array(self.mu), ratio * dispersion, gamma, self.nu)


class HorizonAllocation(Spec):
    """Least risk at the level 1 - horizon / span, after Buehrer and Meili (2019).

    An investor minds the loss that comes once in `span` rows. Nothing is simulated: one row's ES
    under a skew t is found by quadrature, and the VaR of a sum of independent, centred t returns by
    inverting the characteristic function.

    Attributes:
        horizons: In rows.
        span: In rows.
        bounds: The lowest and highest weight of every asset.
        skew_t: A stated law, in place of the one fitted to the prices.
        independent_t: Names, each with its nu, for assets of equal variance in place of those
            fitted.
    """

    horizons: Annotated[tuple[Annotated[int, Field(ge=1)], ...], ONE_OR_MORE, DISTINCT] = (
        1,
        5,
        20,
        250,
        1000,
    )
    span: Annotated[int, Field(ge=2, le=1_000_000)] = SPAN
    bounds: Pair = None
    skew_t: StatedLaw | None = None
    independent_t: dict[str, Annotated[float, Field(gt=2, le=1000)]] | None = None

    @model_validator(mode="after")
    def _check_horizons(self) -> Self:
        horizon_level(max(self.horizons), self.span)
        return self


class Candidates(Spec):
    """What `tailcast analyze` compares. The parts of the study's `models` are added.

    Attributes:
        marginals: Each is fitted to the returns. By default, the parametric families and both
            mixtures.
        volatility: Filters, each fitted with each of `innovations`.
        innovations: The marginals under those filters.
        criterion: Ranks the fits, on the rows that all of them use.
        copulas: Fitted to the residuals of each asset's best model, less the rows on which no price
            of the group moved; [] skips them. By default gaussian and t in both structures, the
            one-parameter families, two survival copulas and four mixtures.
        groups: Lists of assets to join. By default all assets, and every pair of up to four or else
            the closest pair.
        estimation: Whether copulas are fitted to ranks (cml) or to the fitted probabilities (ifm).
        tested: How many of each group's best copulas get the test of Dobric and Schmid (2007).
            Under the right copula the squared normal scores of its Rosenblatt transform sum to a
            chi-square. That sum's Anderson-Darling statistic is compared with its values on samples
            drawn from the fit, given the same ranks and ties, and refitted.
        replicates: The size of every bootstrap. The smallest possible p-value is 1/(replicates +
            1).
        frontiers: Of the study's models, as promised and as in the sample; null skips them.
        allocation: Allocation by investment horizon; {} takes the defaults.
    """

    marginals: Annotated[tuple[MarginalOption, ...], ONE_OR_MORE] = tuple(
        marginal(name)
        for name in marginal.families
        if name not in ("empirical", "gpd-tails", "scipy", "auto")
    )
    volatility: Annotated[tuple[VolatilityOption, ...], ONE_OR_MORE] = tuple(
        map(filters, ("ewma", "garch", "gjr"))
    )
    innovations: Annotated[tuple[MarginalOption, ...], ONE_OR_MORE] = tuple(
        map(marginal, ("normal", "t", "hansen"))
    )
    criterion: Criterion = "bic"
    copulas: Annotated[tuple[CopulaOption, ...], ONE_OR_MORE] = tuple(map(copula.parse, _COPULAS))
    groups: tuple[Annotated[tuple[str, ...], DISTINCT, Field(min_length=2)], ...] | None = None
    estimation: Literal["cml", "ifm"] = "cml"
    tested: Annotated[int, Field(ge=0)] = 1
    replicates: Annotated[int, Field(ge=19)] = 99
    frontiers: WholeSampleFrontiers | None = WholeSampleFrontiers()
    allocation: HorizonAllocation | None = None
