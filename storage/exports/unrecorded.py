"""Recognising the outputs of tailcast 0.2.0, which kept no record of what it wrote.

Without a checksum, a small edit of such a file cannot be ruled out. So whatever is recognised here
goes into a backup when it is replaced or removed. The headers below are that release's, and never
change: later tables are known by the record.
"""

import csv
import io
import zipfile
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from tailcast.storage.exports.swap import HIDDEN

_SECONDS_TO_WRITE = 60
"""A file that changed longer than this after the first of its set has been edited."""

_FORECAST = "model,window,portfolio"
_FIGURES = "var,es,var_money,es_money"
_PARTS = f"{_FIGURES},weight,value,es_change,es_change_money"
_LIMITS = f"{_FORECAST},date,limit,measure,level,unit,allowed,figure,used"
_STRESS = f"{_FORECAST},date,stress,loss,loss_money*"
_TESTS = "level,test,statistic,p_value"
_VERDICTS = "level,verdict,periods,exceedances,expected,rate,lower,upper,fault,p_value,p_doubled"


class _Outputs(NamedTuple):
    """One command's files: the patterns of their headers by table, and its page."""

    kind: str
    always: dict[str, str]
    sometimes: dict[str, str]
    page: str = ""


_RISK = {
    "risk": f"{_FORECAST},date,level,{_FIGURES},value,var_error,es_error,too_few",
    "contributions": f"{_FORECAST},date,level,asset,{_PARTS}",
}
_TODAY = {
    "groups": f"{_FORECAST},date,level,group,{_PARTS}",
    "stress": _STRESS,
    "limits": _LIMITS,
    "coverage": "window,portfolio,date,asset,treatment,share",
    "caveats": "model,window,date,caveat",
    "events": "*,kind,detail*",
}
_JUDGED = {
    "verdicts": f"{_FORECAST},{_VERDICTS}",
    "comparison": f"{_FORECAST},level,loss,mean,mcs_p_value,periods",
    "diebold-mariano": "model,window,rival_model,rival_window,portfolio,level,loss,statistic,*",
}
_COMMANDS = (
    _Outputs(
        "results",
        _RISK,
        {
            **_TODAY,
            "trade": f"{_FORECAST},date,level,var,es,var_change,es_change*",
            "trade_stress": _STRESS,
            "trade_limits": _LIMITS,
        },
        "risk.html",
    ),
    _Outputs(
        "results",
        {
            "parameters": "model,window,date,asset,parameter,value",
            "weights": "strategy,window,date,asset,weight",
            "frontier": "model,window,date,point,mean,risk",
            "returns": "strategy,window,date,return,wealth",
            "forecasts": f"{_FORECAST},date,level,var,es,realized*",
            "tests": f"{_FORECAST},{_TESTS}",
            "performance": "strategy,window,metric,value",
        },
        {
            **_RISK,
            **_TODAY,
            **_JUDGED,
            "diagnostics": "model,window,asset,test,rejections,windows",
            "differences": "strategy,window,rival_strategy,rival_window,measure,estimate,*",
            "realized-frontier": "model,window,point,mean,risk,wealth,promised_mean,promised_risk",
            "pit": f"{_FORECAST},date,pit",
            "scores": f"{_FORECAST},score,value",
            "next-risk": f"{_FORECAST},level,var,es,var_error,es_error",
        },
    ),
    _Outputs(
        "results",
        {
            **_JUDGED,
            "tests": f"{_FORECAST},{_TESTS}",
            "not-run": f"{_FORECAST},level,test,reason",
            "exceedances": f"{_FORECAST},level,date,realized,var,es",
            "basel": f"{_FORECAST},level,first,last,actual,hypothetical,days,*,multiplier",
            "attribution": f"{_FORECAST},days,spearman,ks,zone",
            "as-read": f"{_FORECAST},date,level,var,es,realized*",
        },
        {},
        "validation.html",
    ),
    _Outputs(
        "sweep",
        {
            "sweep-variants": "*,status,run,fitted,optimised,events,error",
            "sweep-leaderboard": "rank,*,excess_sharpe,ruined,trial",
            "sweep-noise": "*,sharpe_min,sharpe_max,weight_distance",
        },
        {
            "sweep-verdict": "first,last,periods,trials,*",
            "sweep-performance": "*,metric,value",
            "sweep-tests": f"*,{_TESTS}",
            "sweep-verdicts": f"*,{_VERDICTS}",
        },
    ),
    _Outputs(
        "analysis",
        {
            "analysis-risks": "model,asset,measure,value",
            "analysis-frontiers": "model,measure,point,mean,risk,sample_risk",
            "analysis-frontier-weights": "model,measure,point,asset,weight",
            "analysis-allocations": "experiment,horizon,level,var,es,asset,weight",
            "analysis-statistics": "asset,*",
            "analysis-fits": "asset,volatility,marginal,rank,loglik,*",
            "analysis-parameters": "asset,volatility,marginal,parameter,value",
            "analysis-tests": "asset,volatility,marginal,test,statistic,p_value",
            "analysis-copulas": "group,copula,rank,loglik,*",
            "analysis-copula-parameters": "group,copula,parameter,value,error",
            "analysis-correlations": "asset,other,pearson,spearman,kendall",
            "analysis-joint-parameters": "model,parameter,asset,value,error",
            "analysis-events": "asset,kind,detail",
        },
        {},
    ),
)


def recognise(
    folder: Path,
    kind: str,
    names: Collection[str],
    contents: Mapping[str, bytes],
    recorded: Collection[str],
) -> list[str]:
    """Name the files outside the record that 0.2.0 wrote as this `kind` of output.

    `names` are the files to be written, and `contents` those of them that are known yet. A table
    counts only within a command's whole set, since a user's file may have the same columns.
    """
    if (folder.parent.parent / "store.json").exists():
        return []  # a stored run's own pages, which stay as they were published
    present = {
        path.name: path
        for path in folder.glob("*")
        if path.name not in recorded and not path.is_symlink() and path.is_file()
    }
    wanted = [name for name in names if name in present]
    if kind == "prices":
        return [name for name in wanted if _is_continued(present[name], contents.get(name))]
    if kind == "page":
        return [name for name in wanted if _is_page(present[name])]
    sets = (_members(outputs, present) for outputs in _COMMANDS if outputs.kind == kind)
    return sorted({name for members in sets for name in members})


def backup(folder: Path, names: Sequence[str]) -> dict[str, bytes]:
    """Return a zip archive of the files `names`, under a hidden name; nothing if there are none."""
    if not names:
        return {}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name in names:
            archive.write(folder / name, name)
    return {f"{HIDDEN}replaced-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.zip": packed.getvalue()}


def _members(outputs: _Outputs, present: Mapping[str, Path]) -> list[str]:
    """Name a command's files among those `present`, if all that it always wrote are there."""
    always = [f"{table}.csv" for table in outputs.always]
    if not present.keys() >= set(always):
        return []
    found = [
        name
        for table, header in (outputs.always | outputs.sometimes).items()
        if (name := f"{table}.csv") in present and _is_table(present[name], header)
    ]
    if not set(found) >= set(always):
        return []
    if outputs.page in present and _is_page(present[outputs.page]):
        found.append(outputs.page)
    written = min(present[name].stat().st_mtime for name in always) + _SECONDS_TO_WRITE
    return [name for name in found if present[name].stat().st_mtime <= written]


def _is_table(path: Path, header: str) -> bool:
    """Whether the file has this header and only full rows. A table without columns is a blank."""
    with path.open(encoding="utf-8", newline="") as file:
        try:
            rows = csv.reader(file)
            columns = next(rows, None)
            if columns is None or (columns and not fnmatchcase(",".join(columns), header)):
                return False
            return all(len(row) == len(columns) for row in rows)
        except (UnicodeDecodeError, csv.Error):
            return False


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        is_marked = b'<meta name="tailcast-edition"' in file.read(500)
        return is_marked and file.read().endswith(b"</html>")


def _is_continued(path: Path, content: bytes | None) -> bool:
    """Whether `content` begins with all the file's lines, of which some are prices."""
    if content is None or path.stat().st_size > len(content):
        return False
    earlier = path.read_bytes()
    return earlier.count(b"\n") > 1 and earlier.endswith(b"\n") and content.startswith(earlier)
