"""Telling positions that were sent twice from several lots of one asset."""

import re

import numpy as np
import pandas as pd

from tailcast.storage.inputs.books.words import field_of
from tailcast.storage.inputs.tables.columns import Columns

_OF_A_LOT = re.compile(
    r"(?i)(?<![a-z])lot|taxlot|acc(oun)?t|fund|portfolio|book|desk|strateg|sleeve|cost|acqui"
    r"|purchase|open|entry|(trade|position|deal).?(id|date|n[or])|kauf|einstand|achat|strike|coupon"
)
_OF_A_DELIVERY = re.compile(
    r"(?i)time|zeit|stamp|sent|receiv|load|export|extract|creat|updat|modif|generat|version|revis"
    r"|batch|(?<![a-z])run|file|source|status|comment|note|remark|correct|amend|^(row|line|seq)"
    r"|^(record.?)?id$"
)
_SMALL_CORRECTION = 0.1


def repeated_days(table: Columns, lines: pd.DataFrame) -> np.ndarray:
    """Return the days on which some or all of the lines appear a second time.

    Lines of different accounts, lots or tags never repeat each other. Any other line repeats an
    earlier one of its day and asset if it has the same figures, or is part of a corrected copy.
    Lots that the neighbouring date has too are no repeat, unless most of the day is doubled.

    Args:
        lines: With day, asset, currency, amount and value, labelled by their rows in `table`.
    """
    lines = lines[lines["amount"] != 0]
    if not lines.duplicated(["day", "asset", "currency"]).any():
        return np.array([], "datetime64[D]")
    days, day = np.unique(lines["day"], return_inverse=True)
    frame = pd.DataFrame(
        {
            "day": day,
            "holding": _holdings(table, lines),
            "amount": lines["amount"].to_numpy(),
            "value": lines["value"].to_numpy(),
            "file": table.sources()[lines.index],
        }
    )
    is_again = frame.duplicated(["day", "holding"])
    is_copy = frame.duplicated(["day", "holding", "amount"])
    is_identical = frame.duplicated(["day", "holding", "amount", "value"])
    # In a history that has never had lots, a second line of a holding corrects the first.
    has_no_lots = len(days) > 2 and len(np.unique(day[is_again])) == 1
    is_corrected = _is_listed_again(frame) | _is_sent_later(frame) | has_no_lots
    is_new = _line_counts(frame, day) > _line_counts(frame, _neighbours(frame))
    is_repeat = (is_again & is_new & (is_identical | is_corrected)) | _is_most_of_day(
        frame, is_copy
    )
    return np.asarray(days[np.unique(day[is_repeat])])


def _holdings(table: Columns, lines: pd.DataFrame) -> np.ndarray:
    """Give one number to all lines that differ only in their figures and delivery details."""
    date = table.date_column()

    def tells_apart(label: str) -> bool:
        if field_of(label) == "account" or _OF_A_LOT.search(label):
            return not field_of(label).endswith(("values", "weights"))
        is_tag = not table.is_numeric(label) and not _OF_A_DELIVERY.search(label)
        return is_tag and field_of(label) not in ("ticker", "code", "name")

    labels = [label for label in table.labels if label != date and tells_apart(label)]
    tags = [np.array(table.texts(label))[lines.index] for label in labels]
    return np.asarray(lines.groupby(["asset", "currency", *tags], dropna=False).ngroup())


def _neighbours(frame: pd.DataFrame) -> np.ndarray:
    """Return the day before each line's, and for the first day the one after."""
    return np.asarray(np.abs(frame["day"] - 1))


def _line_counts(frame: pd.DataFrame, days: np.ndarray) -> np.ndarray:
    """Count the lines that each line's holding has on the day given for it."""
    counts = frame.groupby(["day", "holding"]).size()
    wanted = pd.MultiIndex.from_arrays([days, frame["holding"]])
    return np.asarray(counts.reindex(wanted, fill_value=0))


def _is_most_of_day(frame: pd.DataFrame, marked: pd.Series) -> pd.Series:
    """Keep the marks on the days where they cover more than half of the holdings."""
    covered = frame["holding"].where(marked).groupby(frame["day"]).transform("nunique")
    return marked & (2 * covered > frame.groupby("day")["holding"].transform("nunique"))


def _is_listed_again(frame: pd.DataFrame) -> pd.Series:
    """Mark the runs of holdings that come again in their order, as in a corrected copy.

    Two holdings alone with quite other amounts are lots, unless other dates show otherwise.
    """
    by_day = frame.groupby("day")
    pairs = frame[["day", "holding"]].assign(before=by_day["holding"].shift())
    follows = pairs.duplicated() & (pairs["holding"] != pairs["before"])
    is_in_run = follows | follows.groupby(frame["day"]).shift(-1, fill_value=False)
    earlier = frame.groupby(["day", "holding"])["amount"].shift()
    is_close = (frame["amount"] / earlier - 1).abs() <= _SMALL_CORRECTION
    is_telling = (by_day["holding"].transform("nunique") > 2) | (by_day.ngroups > 1)
    return (is_in_run & is_close) | (_is_most_of_day(frame, is_in_run) & is_telling)


def _is_sent_later(frame: pd.DataFrame) -> pd.Series:
    """Mark the lines, in another file or after other dates, that mostly name what was listed."""
    places = frame[["day", "file"]]
    part = (places != places.shift()).any(axis=1).cumsum()
    is_known = part > part.groupby([frame["day"], frame["holding"]]).transform("first")
    # In a file sorted by asset, every date's lines are scattered.
    is_scattered = part.groupby([frame["day"], frame["file"]]).nunique().min() > 1
    return is_known & (is_known.groupby(part).transform("mean") > 0.5) & (not is_scattered)
