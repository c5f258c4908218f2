"""What becomes of a large move that nothing explains: a refusal, or a doubt."""

import csv
import io
from collections.abc import Collection, Iterable, Sequence

from tailcast.models.doubts import Doubt
from tailcast.models.errors import InputError
from tailcast.storage.inputs.findings import printable
from tailcast.storage.inputs.prices.actions import HEADER, KEY, Actions
from tailcast.storage.inputs.prices.checks.moves import Move

_THE_FILE = f"a file that {KEY} names, under the header {HEADER}"


def unexplained(moves: Iterable[Move], adjusted: Collection[str], actions: Actions) -> list[Move]:
    """Drop the moves that are declared real.

    A hundredfold move needs a line in `data.actions`, even if its asset is `adjusted`.
    """
    return [
        move
        for move in moves
        if not actions.confirms(move) and (move.asset not in adjusted or move.is_hundredfold)
    ]


def refuse_splits(moves: Iterable[Move], has_actions: bool) -> None:
    """Stop at moves that match a split of 2:1 or more, with the lines that settle them."""
    splits = [move for move in moves if _is_large_split(move)]
    if not splits:
        return
    one = len(splits) == 1
    place = f"Add to the file {KEY}"
    if not has_actions:
        place = "Put `actions: actions.csv` under `data` in the study, and save as actions.csv"
    lines = [
        f"{'a move matches a split' if one else f'{len(splits)} moves match splits'}, and prices "
        "alone cannot tell a split from a crash:",
        *(f"  {move.finding()}" for move in splits),
        "The day's own move can hide the true ratio, so check each against its announcement.",
        f"{place}, with 1 in place of the split where the move is real:",
        *[HEADER] * (not has_actions),
        *map(_line, splits),
        "Or, if every move in the prices is real, put under `data`:",
        "  adjusted: true",
    ]
    raise InputError("\n".join(lines))


def move_doubt(move: Move, assets: Sequence[str] = ()) -> Doubt:
    """Build the doubt about a large move. For an exchange rate, `assets` are those it converts."""
    subject = f"The exchange rate of {move.asset}" if assets else move.asset
    kind = "jump" if move.shares and (assets or move.is_slip) else move.kind
    detail = move.detail if kind == "split" else move.change
    cause = printable(f"{subject} went on {move.date} from {detail}.")
    remedy = f"Correct the {'rate' if assets else 'price'}. If the move is real, add the line"
    remedy = f"{remedy} {_line(move, ratio=1)} to {_THE_FILE}"
    if kind == "split":
        remedy = (
            f"Check the ratio, and add the line {_line(move)} to {_THE_FILE}. If the move is real, "
            "end that line with 1"
        )
    remedy += "." if move.is_hundredfold or assets else ", or set data.adjusted to true."
    return Doubt(kind, cause, remedy, tuple(assets) or (move.asset,), date=move.date)


def _is_large_split(move: Move) -> bool:
    """Tell whether a move matches a split, or a reverse split, of 2:1 or more."""
    if move.shares is None or move.is_slip:
        return False
    return max(move.shares) >= 2 * min(move.shares)


def _line(move: Move, ratio: float | None = None) -> str:
    """Return the line of `data.actions` that declares the move a split."""
    new, old = move.shares or (1, 1)
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(
        [move.date, move.asset, f"{ratio or new / old:.10g}"]
    )
    return printable(text.getvalue())
