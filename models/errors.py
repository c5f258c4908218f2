"""The errors that tailcast raises on purpose."""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path


class TailcastError(Exception):
    """A failure whose message is meant for the user. The command line exits with 1."""


class InputError(TailcastError, ValueError):
    """A study, price file or argument that cannot be used. The command line exits with 2."""


class FitError(InputError):
    """A sample on which a model has no usable fit."""


class UnboundedError(TailcastError):
    """A portfolio programme whose objective improves without limit."""


class SolverError(TailcastError):
    """A solver that stopped without a verified optimum."""


class UserCodeError(TailcastError):
    """A user's function that raised an error, or gave an answer that cannot be used."""


class StoreError(TailcastError):
    """Stored data that is missing or damaged."""


class TailcastWarning(UserWarning):
    """A warning meant for the user. The command line prints it as one line."""


class PriceWarning(TailcastWarning):
    """Prices that were read as given, but look wrong."""


class StaleRunWarning(TailcastWarning):
    """The results that were opened are not those of the latest run."""


class StaleScenariosWarning(TailcastWarning):
    """The scenarios that were asked for stop short of the last close."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    by_folded = {choice.casefold(): choice for choice in known}
    message = f"unknown {kind} {name!r}"
    if nearest := difflib.get_close_matches(str(name).casefold(), by_folded, n=1):
        return f"{message}; did you mean {by_folded[nearest[0]]!r}?"
    choices = list(by_folded.values())
    if not choices:
        return f"{message}; none is defined"
    return f"{message}; choose from {', '.join(choices[:20])}{', ...' * (len(choices) > 20)}"


def describe_failure(error: BaseException, file: str = "") -> str:
    """An error in a user's code, with the last line of `file` that it passed through."""
    lines = [at.lineno for at in traceback.extract_tb(error.__traceback__) if at.filename == file]
    where = f" ({Path(file).name}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}".removesuffix(": ") + where
