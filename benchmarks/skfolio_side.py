"""skfolio's side of `portfolios`, which runs this file. Prints its CPU seconds and its weights."""

import json
import sys
import time
from typing import Any

import numpy as np
from skfolio import RiskMeasure
from skfolio.distribution import StudentT, VineCopula
from skfolio.optimization import MeanRisk
from skfolio.prior import SyntheticData


def safest(returns: Any, simulate: bool) -> Any:
    vine = VineCopula(marginal_candidates=[StudentT()], random_state=0)
    prior = SyntheticData(vine, n_samples=10_000) if simulate else None
    model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, prior_estimator=prior)
    return model.fit(returns).weights_.tolist()


if __name__ == "__main__":
    values = np.load(sys.argv[2])
    safest(values.reshape(-1, values.shape[-1])[:300], simulate=False)  # loads cvxpy's parts
    start = time.process_time()
    weights = safest(values, False) if sys.argv[1] == "given" else [safest(w, True) for w in values]
    print(json.dumps([time.process_time() - start, weights]))
