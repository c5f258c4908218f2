"""The manual against the product: its commands, code, keys and links."""

import json
import re
import shlex
import subprocess
import warnings

import pytest
from ruamel.yaml import YAML

import tailcast
from support import ROOT, sample_prices
from tailcast.cli import main
from tailcast.models.evaluation.cases import ExceedanceBacktest
from tailcast.models.evaluation.exceedance import TESTS
from tailcast.models.joint import RECOMMENDED
from tailcast.models.joint.composed import ComposedModel
from tailcast.models.portfolio.costs import Costs
from tailcast.models.portfolio.strategy import Strategy
from tailcast.models.study.analysis.request import Candidates, HorizonAllocation
from tailcast.models.study.data import Data
from tailcast.storage.exports.runs import TABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = sorted((ROOT / "studies").glob("*.yaml"))


def blocks(page, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def documented(page, heading):
    """The first cells' names in the tables under a heading, each with its second cell."""
    text = (ROOT / "docs" / page).read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    rows = [line.split("|")[1:3] for line in text.splitlines() if line.startswith("| `")]
    rows = [row for row in rows if not row[0].endswith(" key ")]
    return {name: second.strip() for first, second in rows for name in re.findall("`(.*?)`", first)}


@pytest.mark.parametrize(
    ("spec", "page", "heading", "others"),
    [
        (tailcast.Study, "study-file.md", "Study files", []),
        (ComposedModel, "study-file.md", "Models", ["joint"]),
        (Strategy, "study-file.md", "Strategies", []),
        (Costs, "study-file.md", "Costs", []),
        (ExceedanceBacktest, "study-file.md", "Exceedance", []),
        (Data, "your-data.md", "Keys", []),
        (Candidates, "diagnostics.md", "tailcast analyze", []),
        (HorizonAllocation, "diagnostics.md", "Allocation by horizon", []),
    ],
)
def test_the_reference_has_every_key_and_its_default(spec, page, heading, others):
    keys = documented(page, heading)
    assert set(keys) == {*spec.model_fields, *others}
    for name, field in spec.model_fields.items():
        if (stated := re.fullmatch("`([^`]*)`", keys[name])) and field.default is not None:
            default = json.loads(json.dumps(field.default, default=lambda part: part.family))
            assert YAML(typ="safe").load(stated[1]) == default, name


def test_the_reference_has_every_choice_of_a_strategy():
    page = (ROOT / "docs" / "study-file.md").read_text()
    schema = Strategy.model_json_schema()["properties"]
    choices = [*schema["objective"]["enum"], *schema["risk"]["enum"]]
    assert [choice for choice in choices if f"`{choice}`" not in page] == []


def test_the_manual_has_every_test_table_and_variable(small_run):
    assert set(documented("backtests.md", "The tests")) == set(TESTS)
    assert set(documented("results.md", "Tables")) == set(TABLES)
    assert set(small_run.results) <= set(documented("results.md", "The dataset"))
    assert YAML(typ="safe").load(blocks("docs/models.md", "yaml")[0][1]) == RECOMMENDED


def test_the_references_examples_make_a_study():
    parts = [YAML(typ="safe").load(text) for _, text in blocks("docs/study-file.md", "yaml")]
    study = tailcast.Study.parse({key: value for part in parts for key, value in part.items()})
    for strategy in study.strategies.values():
        strategy.check(list(sample_prices(rows=2).columns))
    assert study.strategies and study.models


@pytest.mark.parametrize("page", ["models.md", "portfolios.md"])
def test_code_that_needs_no_study_runs(page, capsys):
    exec("\n".join(code for _, code in blocks(f"docs/{page}", "python")), {})
    assert "optimal" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall("^#+ (.*)", target.read_text(), re.M) if anchor else []
        slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        assert not anchor or anchor in slugs, f"{path}#{anchor}"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "shown"), [("README.md", "Report:"), ("docs/tutorial.md", "loses less")]
)
def test_a_newcomers_commands_work(page, shown, tmp_path, cli, capsys, scheduler):
    """In an empty folder with the prices. `.ci/run` itself runs the make targets."""
    sample_prices(rows=330, assets=4).to_csv(tmp_path / "prices.csv")
    output = ""
    for language, text in blocks(page):
        if language == "yaml":
            (tmp_path / "mine.yaml").write_text(text)
        elif language == "python":
            exec(text, {})
            output += capsys.readouterr().out
        for line in text.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":
                subprocess.check_output(["make", "--dry-run", "-C", ROOT, *arguments])
            else:
                assert program == "tailcast"
                computes = arguments[0] in ("run", "sweep", "update")
                output += cli(*arguments, *["--scheduler", scheduler] * computes).out
    assert shown in output


@pytest.mark.slow
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_each_example_study_runs_at_reduced_size(path, tmp_path, scheduler):
    study = tailcast.load_study(path)
    rows = 440 if study.data.frequency == "weekly" else 2200
    smaller = {"scenarios": 256, "rebalance": rows // 2, "windows": rows // 2}
    run = tailcast.run(study, tmp_path, overrides=smaller, scheduler=scheduler)
    assert run.results["p_value"].sel(test="kupiec").notnull().all()
    assert "fit-failed" not in set(run.events["kind"])
    if "analysis:" in path.read_text():
        changes = ["data.end=2004-12-31", "scenarios=256", "analysis.replicates=19"]
        with pytest.raises(SystemExit, match="0"), warnings.catch_warnings(action="ignore"):
            main(
                f"analyze {path} --store {tmp_path} --out {tmp_path} --workers 1 --set".split()
                + " --set ".join(changes).split()
            )
        assert len((tmp_path / "analysis-risks.csv").read_text().splitlines()) > len(study.models)
