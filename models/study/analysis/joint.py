"""A study's multivariate models on the whole sample, with bootstrap standard errors."""

from typing import Any

import numpy as np

from tailcast.models.errors import FitError
from tailcast.models.joint.multivariate import MultivariateNormal
from tailcast.models.market.returns import Returns
from tailcast.models.study import Study


def joint_candidates(study: Study) -> list[str]:
    return [name for name, model in study.models.items() if isinstance(model, MultivariateNormal)]


def analyse_joint(study: Study, returns: Returns, name: str) -> dict[str, Any]:
    """Fit a multivariate model to the whole sample, and bootstrap its standard errors.

    The record's `parameters` has a row of name, asset, value and standard error for nu, and for
    each mu and gamma.
    """
    model = study.models[name]
    assert isinstance(model, MultivariateNormal)
    try:
        fit = model.fit(study.recipe(name).modelled(returns.values))
        errors = fit.bootstrap_errors(study.analysis.replicates, study.seed)
    except FitError as error:
        return {
            "model": name,
            "parameters": [],
            "events": [["fit-failed", f"{error}; left it out"]],
        }
    rows = [["nu", "", fit.params["nu"], errors["nu"]]] if "nu" in errors else []
    for key in ("mu", "gamma"):
        if np.any(fit.params.get(key, 0)):
            rows += [
                [key, *row]
                for row in zip(returns.assets, fit.params[key], errors[key], strict=True)
            ]
    events = [[event.kind, event.detail] for event in fit.events]
    return {"model": name, "parameters": rows, "events": events}
