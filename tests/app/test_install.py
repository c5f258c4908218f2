"""Installs into new environments, outside the checkout."""

import shutil
import subprocess
import sys

import pytest

import tailcast
from support import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository of the working tree's files."""
    copy = tmp_path_factory.mktemp("repository")
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = "-c user.name=test -c user.email=test@example.invalid"
    for step in ("init -q", "add -A", f"{author} commit -qm copy"):
        subprocess.run(["git", *step.split()], cwd=copy, check=True)
    return copy


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_the_demo(route, repository, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    programs = tmp_path / "env" / "bin"
    source = f"git+{repository.as_uri()}"
    if route == "wheel":
        subprocess.run(
            [programs / "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, repository], check=True
        )
        (source,) = tmp_path.glob("tailcast-*.whl")
    subprocess.run(
        [programs / "pip", "install", "-q", "-c", ROOT / "constraints.txt", source], check=True
    )
    (packages,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert not {"app", "flows", "models", "tasks", "storage", "report"} & {
        p.name for p in packages.iterdir()
    }

    # The wheel runs the whole demo, and the git install its first two and a half years.
    shorter = ["--set", "data.end=2003-08-31"] * (route == "git")
    subprocess.run(
        [programs / "tailcast", "demo", *shorter], cwd=tmp_path, check=True, timeout=1200
    )
    store = tmp_path / "tailcast-store"
    run = tailcast.open_run(store=store)
    wealth = run.results["performance"].sel(metric="final_wealth")
    assert wealth.sel(strategy=["HR", "HA", "M", "equal"], window=[250, 500]).min() > 0
    assert run.results["p_value"].sel(test="kupiec").notnull().all()
    assert sum(path.stat().st_size for path in store.rglob("*")) < 300e6
