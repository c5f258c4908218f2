import pytest

from support import ROOT, small_study
from tailcast import InputError, Study, load_study
from tailcast.storage.study_file import parse_overrides

MINIMAL = "data: {prices: p.csv}\nstrategies: {equal: {objective: equal-weight}}\n"


def test_paths_follow_the_file_and_overrides_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    (path := tmp_path / "in" / "s.yaml").write_text(MINIMAL)
    monkeypatch.chdir(tmp_path)
    assert load_study(path).data.prices == (str(tmp_path / "in" / "p.csv"),)
    assert load_study(path, {"data.prices": "q.csv"}).data.prices == (str(tmp_path / "q.csv"),)


def test_overrides_reach_into_short_forms_and_leave_the_source_alone():
    source = small_study()
    changes = ["windows=250", "models.hr.marginal.nu_bounds=[3, 9]", "strategies.HR.limit=2e-2"]
    study = load_study(source, parse_overrides(changes))
    assert study.windows == (250,)
    assert study.models["hr"].marginal.nu_bounds == (3, 9)
    assert study.strategies["HR"].limit == 0.02
    assert source == small_study()


def test_a_study_object_survives_a_round_trip(prices):
    study = Study(**small_study())
    assert load_study(study) == study == Study.parse(study.model_dump(mode="json"))
    assert load_study(Study(**small_study(data={"prices": prices}))).data.prices is prices


def test_tickers_stay_text(tmp_path):
    (path := tmp_path / "s.yaml").write_text(MINIMAL.replace("csv", "csv, assets: [ON, NO, 7203]"))
    assert load_study(path).data.assets == ("ON", "NO", "7203")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "seed: 1\nseed: 2\n", "line 4.*duplicate key"),
        (MINIMAL + "windows: [250\n", "not valid YAML"),
        ("date,A\n2020-01-01,1\n", "is not a study file"),
    ],
)
def test_broken_yaml_is_refused(tmp_path, text, message):
    (path := tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_study(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("window=250", "unknown key 'window'; did you mean 'windows'"),
        ("strategies.HR.limt=1", "strategies.HR: unknown key 'limt'; did you mean 'limit'"),
        ("models.hr.marginal=skewt", "models.hr.marginal: unknown marginal 'skewt'.*'skew-t'"),
        ("models.hr.copula=claytn", "did you mean 'clayton'"),
        ("models.hr.marginal.nu_bounds=[9, 3]", "nu_bounds: expected .lowest, highest"),
        ("models.history.copula=clayton", "complete by itself; remove copula"),
        ("models.hr={marginal: normal}", "models.hr.copula: this key is required"),
        ("strategies.HR.model=HR", "unknown model 'HR'; did you mean 'hr'"),
        ("strategies.HR.objective=max_return", "did you mean 'max-return'"),
        ("strategies.HR.level=95", "a level is a confidence"),
        ("exceedance.levels=[0.01]", "a level is a confidence"),
        ("strategies.HR.limit=-0.02", "limit: should be greater than 0"),
        ("strategies.HR.limit=.nan", "limit: should be a finite number"),
        ("strategies.HR.limit=null", "exactly one of"),
        ("strategies.HR.objective=min-risk", "`limit` belongs to max-return"),
        ("strategies.M.match=M", "M -> M goes in a circle"),
        ("strategies.M.match=nobody", "unknown strategy 'nobody'"),
        ("strategies.HR.expected_returns=cube", "expected window, model"),
        ("exceedance.portfolios=[equl]", "did you mean 'equal'"),
        ("windows=[250, 250]", "250 is listed twice"),
        ("windows=[]", "the list is empty"),
        ("rebalance=0", "rebalance: should be greater than or equal to 1"),
        ("data.start=2005", "expected a date like"),
        ("windows.first=3", "has no keys"),
        ("seed", "expected key.path=value"),
    ],
)
def test_a_bad_key_gets_one_plain_message(change, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_study(small_study(), parse_overrides([change]))
    assert "\n" not in str(refusal.value)


def test_the_demo_extends_the_papers_study():
    demo = load_study(ROOT / "app" / "data" / "demo.yaml")
    paper = load_study(ROOT / "studies" / "clayton-cvar.yaml")
    assert {key for key, value in demo if value != getattr(paper, key)} == {
        "name",
        "scenarios",
        "exceedance",
        "costs",
        "models",
        "strategies",
    }
    assert {name: demo.models[name] for name in paper.models} == paper.models
    assert {name: demo.strategies[name] for name in paper.strategies} == paper.strategies


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("written", [r"in\today.csv", r'"in\today.csv"', r"'.\in\today.csv'"])
def test_a_study_written_on_windows(tmp_path, encoding, written):
    text = MINIMAL.replace("p.csv", written).replace("\n", "\r\n")
    (path := tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    assert load_study(path).data.prices == (str(tmp_path / "in" / "today.csv"),)


def test_urls_and_patterns_survive_anchoring(tmp_path):
    (path := tmp_path / "s.yaml").write_text(
        MINIMAL.replace("p.csv", "['s3://b/*.csv', 'in/*.gz']")
    )
    assert load_study(path).data.prices == ("s3://b/*.csv", str(tmp_path / "in" / "*.gz"))
