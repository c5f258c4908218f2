import ast
import pkgutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter

import pytest

from support import ROOT

LAYERS = ["app", "flows", "tasks", "report", "storage", "models"]
MODELS = [
    "doubts errors events",
    "numerics",
    "specs",
    "market",
    "marginals pricing",
    "volatility copulas",
    "joint instruments",
    "books",
    "portfolio",
    "strategies risk",
    "evaluation diagnostics",
    "study",
]
"""From the bottom up. Packages on one level do not import each other."""


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer_of(name):
    package = [*name.split("."), ""][1]
    return LAYERS.index(package) if package in LAYERS else 0


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_only_go_down(layer):
    files = list((ROOT / layer).rglob("*.py"))
    assert files
    upward = [
        (path.name, name)
        for path in files
        for name in imports(path)
        if name.split(".")[0] == "tailcast" and layer_of(name) < LAYERS.index(layer)
    ]
    assert not upward


def imported_by(layer):
    return {name for path in (ROOT / layer).rglob("*.py") for name in imports(path)}


def test_tasks_take_nothing_from_the_report_but_its_page():
    taken = {name for name in imported_by("tasks") if name.startswith("tailcast.report")}
    assert taken == {"tailcast.report.page.render_report"}


def test_the_report_neither_chooses_nor_has_the_means_to():
    means = (
        "scipy",
        "tailcast.models.evaluation.best_model.choose_model",
        "tailcast.models.evaluation.best_model.rank_models",
        "tailcast.models.evaluation.best_strategy.choose_strategy",
        "tailcast.models.evaluation.best_strategy.pick_strategy",
        "tailcast.models.evaluation.evaluate",
        "tailcast.models.evaluation.leads.least_risk",
        "tailcast.models.evaluation.leads.race",
        "tailcast.models.evaluation.resampling",
        "tailcast.models.portfolio.risk.var_and_es",
    )
    for name in means:  # so that a new name cannot make this test pass
        assert pkgutil.resolve_name(name)
    assert not [name for name in imported_by("report") if name.startswith(means)]


def test_the_models_form_one_stack():
    level = {name: place for place, names in enumerate(MODELS) for name in names.split()}
    files = [
        path for path in (ROOT / "models").rglob("*.py") if path != ROOT / "models/__init__.py"
    ]
    owners = {path: path.relative_to(ROOT).parts[1].removesuffix(".py") for path in files}
    assert set(owners.values()) == set(level)
    upward = [
        (str(path), name)
        for path, own in owners.items()
        for name in imports(path)
        if name.startswith("tailcast.")
        and (other := name.split(".")[2]) != own
        and level.get(other, len(MODELS)) >= level[own]
    ]
    assert not upward


def test_the_models_have_no_import_cycle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    files = {}
    for path in (ROOT / "models").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        files[".".join(["tailcast", *parts]).removesuffix(".__init__")] = path

    def module_of(name):
        return name if name in files else name.rpartition(".")[0]

    needs = {name: set(map(module_of, imports(path))) & set(files) for name, path in files.items()}
    assert needs["tailcast.models.study"]
    # A CycleError lists the modules.
    assert set(TopologicalSorter(needs).static_order()) == set(files)


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return set(output.stdout.decode().split())


def test_models_load_no_orchestration_or_storage():
    loaded = loaded_by("import tailcast.models, tailcast.models.study")
    assert "scipy" in loaded
    assert not loaded & {"prefect", "dask", "distributed", "zarr", "xarray", "numba"}


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from tailcast.cli import main; main(['--help'])")
    assert "typer" in loaded
    assert not loaded & {"prefect", "dask", "cvxpy", "pandas", "numpy"}


def test_every_source_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {p.parent.relative_to(ROOT) for layer in LAYERS for p in (ROOT / layer).rglob("*.py")}
    names = {".".join(["tailcast", *(p for p in folder.parts if p != "app")]) for folder in folders}
    assert names == set(listed)
