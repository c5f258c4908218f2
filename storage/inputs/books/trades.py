"""Refusing a list of trades that is given as a book."""

import re
from typing import NoReturn

import pandas as pd

from tailcast.models.errors import InputError
from tailcast.storage.inputs.books.words import field_of, identifier_columns, labelled
from tailcast.storage.inputs.tables.columns import Columns
from tailcast.storage.inputs.tables.values.words import fold

_BUYS = r"buy|bought|bot|bt[oc]|purchased?|\w*kauf|achat|a?a?n?koop|compra|acquisto|köpt?|kjøpt?"
_SELLS = r"sell|sold|sld|st[oc]|sale|\w*verkauf|vente|verkoop|venta|venda|vendita|sälj|sålt|salg"
_DEAL = re.compile(rf"(?i)(?:\w+[ _-]+){{0,2}}(?:{_BUYS}|{_SELLS})(?![^\W_])|[bs]$")
_EVENT = re.compile(r"(?i)\b(dividend|reinvest|deposit|withdraw|transfer|einzahlung|sparplan)")
_OF_EVENTS = re.compile(
    r"action|activity(type)?|(transaction|trans|txn|trade|order|deal)(type|code|side|action)?"
    r"|transa[ck]tion(s?(art|typ))?|(buchungs|geschafts|umsatz|auftrags|order)art|aktion|vorgang"
    r"|(typed)?operation|(tipo(d[ei])?)?opera[cz]ione?|typavtransaktion|transactie(type)?|sens"
)
_BARE_DEAL = re.compile(
    rf"(?i)((market|limit|stop|you) )?({_BUYS}|{_SELLS})"
    r"([ _-]+(to|open|close|cover|short|market|limit|stop|order))*"
)
_TOLD_DEAL = re.compile(r"(?i)(you )?(buy|bought|sell|sold|kauf|verkauf|koop|verkoop) +[\d.,]+ ")
_OF_ADVICE = re.compile(r"rating|recomm|signal|consensus|view|opinion|analyst|advice|empfehl|last")
_ORDER_NUMBER = re.compile(
    r"(ib)?(order|exec|execution|fill|transaction|txn)(id|no|nr|number|ref|reference)"
    r"|(auftrags|order)(nummer|nr)|id(del)?(ordre|orden|ordine)"
)
_SIGNS = {
    "number": r"(trade|deal)(id|no|number|ref)",
    "fee": r"(ib)?comm(issions?)?(fees?)?|(transaction|trading)?(fees?|costs)|feescomm|brokerage"
    r"|gebuhren|provision|courtage|frais",
    "day": r"(trade|transaction|execution|exec|fill)(date|time|datetime)|handelstag",
    "settlement": r"settle(ment)?date",
    "proceeds": r"proceeds|net(amount|cash)|consideration|(trade|fill|execution|exec|t)price",
}
_OF_HOLDINGS = re.compile(
    r"(market|mkt|current|cur|position)val|^(current|mark|last)price|unreali|weight|kurswert"
    r"|marktwert|aktkurs|^position$"
)
_CLOCK = re.compile(r"(?:^|[ T;])(\d\d?):(\d\d)")
_TRADING_MINUTES = 15
"""The lines of one export of positions are stamped closer together than this."""


def refuse_trades(table: Columns) -> None:
    """Raise if the table's columns show that its lines are transactions."""
    shows_holdings = any(_OF_HOLDINGS.search(fold(label)) for label in table.labels)
    filled = {label: fold(re.sub(r"\(.*\)", "", label)) for label in table.labels}
    filled = {label: word for label, word in filled.items() if any(table.texts(label))}
    for label, word in filled.items():
        if (row := _first_deal(table, label, word, shows_holdings)) is not None:
            refuse_as_trades(table.where(row), f"its {label} is {table.texts(label)[row]!r}")
    sides = [s for s in labelled(table, "side") if any(map(_DEAL.match, _sides(table, s)))]
    date = table.date_column()
    if sides and date and len(set(table.dates(date))) > 1:
        evidence = f"{sides[0]!r} says buy or sell, on several dates"
        refuse_as_trades(table.origin, evidence, f"write long or short in {sides[0]!r}")
    if shows_holdings:
        return
    for label, word in filled.items():
        if _ORDER_NUMBER.fullmatch(word):
            refuse_as_trades(table.origin, f"it has a column {label!r}")
    signs = [
        repr(labels[0])
        for pattern in _SIGNS.values()
        if (labels := [label for label, word in filled.items() if re.fullmatch(pattern, word)])
    ]
    if len(signs) > 1:
        refuse_as_trades(table.origin, f"it has the columns {signs[0]} and {signs[1]}")
    if signs and (asset := _bought_and_sold(table)):
        refuse_as_trades(table.origin, f"{asset!r} has both signs on one date, beside {signs[0]}")
    others = [*signs, *map(repr, filter(None, [date, *labelled(table, "price")]))]
    if sides and others:
        evidence = f"{sides[0]!r} says buy or sell, beside {others[0]}"
        refuse_as_trades(table.origin, evidence, f"write long or short in {sides[0]!r}")
    for label in sides:
        _refuse_round_trips(table, label)
    for label, word in filled.items():
        is_time = word in ("date", "time", "datetime", "timestamp", "datum", "zeit", "uhrzeit")
        if (is_time or re.fullmatch(_SIGNS["day"], word)) and _spans_a_session(table, label):
            refuse_as_trades(table.origin, f"its lines have their own times of day in {label!r}")


def refuse_as_trades(where: str, evidence: str, otherwise: str = "remove that column") -> NoReturn:
    """Raise the error for a list of trades. `otherwise` is the remedy if it is none."""
    raise InputError(
        f"{where}: this is a list of trades, not of positions ({evidence}), and a date's trades "
        "would be measured as the whole book. Export the holdings instead, in a file of their own, "
        "or add the trades up to what is held on each date, as date,asset,shares. If the lines "
        f"are holdings, {otherwise}"
    )


def _first_deal(table: Columns, label: str, word: str, shows_holdings: bool) -> int | None:
    """Return the first row that the column calls a purchase, a sale or a payment."""
    if field_of(label) not in ("", "name") or _OF_ADVICE.search(word) or table.is_numeric(label):
        return None
    texts = table.texts(label)
    distinct = set(texts) - {""}
    events = set(filter(_EVENT.search, distinct))
    if not events and ("hold" in map(fold, distinct) or (word == "action" and shows_holdings)):
        return None
    deals = set(filter(_TOLD_DEAL.match, distinct))
    if _OF_EVENTS.fullmatch(word):
        deals |= set(filter(_DEAL.match, distinct)) or events
    elif not field_of(label):
        # Three capitals, like BTC or STC, may be a ticker.
        bare = filter(_BARE_DEAL.fullmatch, distinct)
        deals |= {text for text in bare if len(text) > 3 or text.lower() == "buy"}
    return min(map(texts.index, deals), default=None)


def _sides(table: Columns, label: str) -> set[str]:
    """Return a column's words, without the S that is short beside an L for long."""
    return {text for text in set(table.texts(label)) if text.lower() != "s"}


def _assets(table: Columns) -> list[str]:
    return next(map(table.texts, identifier_columns(table, None)), [""] * len(table))


def _refuse_round_trips(table: Columns, label: str) -> None:
    """Buy and sell may stand for long and short, but not for one asset in one account."""
    accounts = [table.texts(account) for account in labelled(table, "account")]
    sides = pd.Series(table.texts(label)).str.lower()
    is_both = sides.groupby([_assets(table), *accounts]).transform("nunique") > 1
    if is_both.any():
        row = int(is_both.argmax())
        evidence = f"{_assets(table)[row]!r} is both bought and sold"
        refuse_as_trades(table.where(row), evidence, f"write long or short in {label!r}")


def _bought_and_sold(table: Columns) -> str:
    """Name an asset with a positive and a negative quantity on one date in one account, or ""."""
    counts, date, assets = labelled(table, "shares"), table.date_column(), _assets(table)
    if not counts:
        return ""
    keys = [assets, *map(table.texts, [*labelled(table, "account"), *filter(None, [date])])]
    quantities = pd.Series(table.numbers(counts[0]).values).groupby(keys)
    is_both = (quantities.transform("min") < 0) & (quantities.transform("max") > 0)
    return assets[int(is_both.argmax())] if is_both.any() else ""


def _spans_a_session(table: Columns, label: str) -> bool:
    """Tell whether most lines have a time of their own, and do not list the same book again."""
    texts = pd.Series(table.texts(label))
    clocks = pd.Series(texts.unique()).str.extract(_CLOCK).dropna().astype(int)
    minutes = 60 * clocks[0] + clocks[1]
    if 2 * len(minutes) <= len(table) or minutes.max() - minutes.min() < _TRADING_MINUTES:
        return False
    date = table.date_column()
    days = pd.Series(table.dates(date) if date else 0, texts.index)
    listed = pd.crosstab(days, pd.Series(_assets(table))) > 0
    return len(listed) == 1 or bool(listed.to_numpy().mean() < 0.75)
