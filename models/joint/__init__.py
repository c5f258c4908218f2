"""Scenario models: joint laws of all assets' next returns."""

from tailcast.models.joint.base import ScenarioModel
from tailcast.models.joint.dcc import Adcc, Dcc
from tailcast.models.joint.entries import (
    PRESETS,
    RECOMMENDED,
    Model,
    describe_model,
    joint,
    parse_model,
)
from tailcast.models.joint.factor import DynamicFactor
from tailcast.models.joint.filtered_historical import FilteredHistorical
from tailcast.models.joint.historical import Historical
from tailcast.models.joint.ledoit_wolf import LedoitWolf
from tailcast.models.joint.multivariate import MultivariateNormal, MultivariateSkewT, MultivariateT
from tailcast.models.joint.pool import Pool
from tailcast.models.joint.python import PythonModel
from tailcast.models.joint.riskmetrics import RiskMetrics

__all__ = [
    "PRESETS",
    "RECOMMENDED",
    "Model",
    "ScenarioModel",
    "describe_model",
    "joint",
    "parse_model",
]

joint.register(
    Historical, RiskMetrics, MultivariateNormal, MultivariateT, MultivariateSkewT, PythonModel
)
joint.register(LedoitWolf, Dcc, Adcc, FilteredHistorical, DynamicFactor, Pool)
