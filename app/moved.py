"""Keeps the module paths of release 0.2.0 importable. New code should not use them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_REHOUSED = {
    (
        "models",
        "models.numerics",
    ): "arrays compiled coordinates draws gamma hermite likelihood logits newton ranks verdict",
    ("models", "models.market"): "returns",
    (
        "models.portfolio",
        "models.strategies.solvers",
    ): "constraints convex cvar_dual drawdown dual dual_programme horizon optimizer problem "
    "simplex two_funds var_search",
    ("models.diagnostics", "models.market"): "flaws",
    ("models", "models.joint"): "refit",
    ("models", "models.study"): "data",
    ("models.diagnostics", "models.study.analysis"): "request",
    ("storage", "storage.inputs"): "study_file prices",
    (
        "storage.prices",
        "storage.inputs.prices.formats",
    ): "sources delimited workbooks frames limits clean_csv",
    (
        "storage.prices",
        "storage.inputs.prices.parsing",
    ): "tables headers shapes series words numbers dates returns",
    ("storage.prices", "storage.inputs.prices.checks"): "findings suspects",
    ("storage", "storage.store"): "datasets",
    ("storage", "storage.store.cache"): "cubes cube_parts chunks keyed allocations forecasts",
    ("storage", "storage.store.records"): "runs sweeps analyses bulletins provenance presence",
    ("storage", "storage.store.upkeep"): "inventory prune verify",
    ("report", "report.sections"): "findings summary bulletin",
    ("flows", "flows.runtime"): "session launch",
    ("flows", "flows.runtime.server"): "serve",
    ("flows", "flows.runtime.cluster"): "worker_checks fan_out",
    ("flows", "flows.runtime.processes"): "child lifeline garbage",
    ("flows", "flows.monitoring"): "artifacts progress alerts crashes",
    ("tasks", "tasks.planning"): "plan inputs variants changes",
    ("tasks", "tasks.results"): "bulletin",
}
_HOMES = {
    **{
        f"{old}.{name}": f"{new}.{name}"
        for (old, new), names in _REHOUSED.items()
        for name in names.split()
    },
    "models.diagnostics.analysis": "models.study.analysis.assets",
    "models.diagnostics.dependence_analysis": "models.study.analysis.dependence",
    "models.diagnostics.joint_analysis": "models.study.analysis.joint",
    "models.diagnostics.risk_analysis": "models.study.analysis.risk",
    "models.diagnostics.horizon_analysis": "models.study.analysis.horizons",
    "models.portfolio.expected": "models.strategies.estimates",
    "models.portfolio.strategy": "models.strategies.objectives",
    "storage.grid": "storage.inputs.sweep_grid",
    "storage.price_files": "storage.inputs.prices.reading storage.inputs.prices.shortcuts",
    "storage.panel": "storage.inputs.prices.panel storage.inputs.prices.shortcuts",
    "models.spec": "models.specs.spec models.specs.registry",
    "storage.prices.grid": "storage.inputs.prices.formats.cells",
    "storage.prices.calendars": "storage.inputs.prices.calendar.gaps",
    "storage.export": "storage.exports.runs",
    "storage.analysis_export": "storage.exports.analyses",
    "report.strategy_tables": "report.sections.strategies.tables",
    "report.strategy_figures": "report.sections.strategies.figures",
    "report.forecast_tables": "report.sections.forecasts.tables",
    "report.forecast_figures": "report.sections.forecasts.figures",
    "report.analysis_tables": "report.sections.marginals.tables",
    "report.analysis_figures": "report.sections.marginals.figures",
    "report.dependence_tables": "report.sections.dependence.tables",
    "report.dependence_figures": "report.sections.dependence.figures",
    "report.risk_tables": "report.sections.model_risk.tables",
    "report.risk_figures": "report.sections.model_risk.figures",
    "report.sweep_tables": "report.sections.sweep.tables",
    "report.sweep_page": "report.sections.sweep.page",
    "flows.parent": "flows.runtime.subflows",
    "flows.server": "flows.runtime.server.api",
    "flows.cluster": "flows.runtime.cluster.local",
    "tasks.results_grid": "tasks.results.arrays",
    "tasks.results_forecasts": "tasks.results.forecasts",
    "tasks.results_strategies": "tasks.results.strategies",
    "tasks.sweep_results": "tasks.results.sweep",
    "finished": "api.backtest",
    "analysis": "api.analysis",
    "updated": "api.updates",
    "swept": "api.sweeps",
    "price_check": "api.prices",
    "operation_commands": "cli.operations",
    "price_commands": "cli.prices",
    "store_commands": "cli.store",
    "options": "cli.options",
    "terminal": "cli.terminal api.progress",
    "starter": "cli.starter",
    "operations": "api.updates api.sweeps",
    "tasks.batches": "tasks.refit tasks.frontier tasks.exceedance tasks.diagnose",
}


class _Forwarder:
    """An import hook, asked only for modules that do not exist."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("tailcast.") or name.removeprefix("tailcast.") not in _HOMES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = _HOMES[module.__name__.removeprefix("tailcast.")].split()
        for home in (import_module(f"tailcast.{name}") for name in homes):
            contents: dict[str, Any] = vars(home)
            vars(module).update({k: v for k, v in contents.items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Forwarder())
