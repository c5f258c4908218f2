"""What a page shows after Back, and on paper, in Chromium."""

import numpy as np
import pandas as pd
import pytest

import tailcast
from support import look_at

pytestmark = pytest.mark.slow
_SHOWN = """figure => [
  figure.querySelector("select").selectedOptions[0].text,
  figure.querySelector(".plot").data.at(-1).name,
]"""


def validation(folder, right_models):
    """The model `old` comes last in the file, and fails."""
    pnl = np.random.default_rng(0).normal(0, 1000, 750)
    columns = {f"new{'x' * number} VaR 99%": 2326 + number for number in range(right_models)}
    days = pd.bdate_range("2007-01-02", periods=750, name="date")
    table = pd.DataFrame({"P&L": pnl, **columns, "old VaR 99%": 1700}, days)
    verdicts = tailcast.validate(table, out=folder).table("verdicts").set_index("model")
    assert verdicts.query("verdict == 'failed'").index.tolist() == ["old"]
    hits = verdicts["exceedances"]
    legends = {f"{model} on book at 99%": f"{count} beyond VaR" for model, count in hits.items()}
    return folder / "validation.html", legends


def printed_charts(page):
    """Print to a PDF, and return the caption and last legend entry of each chart that it got."""
    page.evaluate("""addEventListener("beforeprint", () => {
      window.printed = [...document.querySelectorAll("figure")].map((figure) => [
        (figure.querySelector("option:checked, figcaption")).textContent,
        [...figure.querySelectorAll(".legendtext")].at(-1)?.textContent,
      ]);
    }, { once: true })""")
    page.pdf()
    assert page.locator(".on-paper").count() == 0
    return dict(page.evaluate("window.printed"))


@pytest.mark.parametrize("returning", ["back", "reload"])
def test_a_chart_keeps_its_own_name_on_returning(tmp_path, returning):
    report, legends = validation(tmp_path, 1)
    (elsewhere := tmp_path / "elsewhere.html").write_text("<p>Another page")
    with look_at(report, width=1000) as page:
        page.locator("figure select").select_option(index=1)
        if returning == "back":
            page.goto(elsewhere.as_uri())
            page.go_back()
        else:
            page.reload()
        page.locator(".js-line").first.wait_for(state="attached")
        page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        name, legend = page.locator("figure").evaluate(_SHOWN)
        assert legend == legends[name]


def test_a_printed_validation_has_all_of_a_few_charts(tmp_path):
    report, legends = validation(tmp_path, 2)
    with look_at(report, width=1000) as page:
        assert printed_charts(page) == legends


def test_a_printed_validation_has_the_failed_one_of_many_whatever_is_chosen(tmp_path):
    report, legends = validation(tmp_path, 12)
    with look_at(report, width=1000) as page:
        assert page.locator("figure select").input_value() == "old on book at 99%"
        page.locator("figure select").select_option(index=1)
        names = ["new on book at 99%", "old on book at 99%"]
        assert printed_charts(page) == {name: legends[name] for name in names}
