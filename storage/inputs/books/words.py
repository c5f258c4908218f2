"""What the columns of a positions file are called, by brokers, funds and Bloomberg."""

import re

from tailcast.storage.inputs.columns import Columns
from tailcast.storage.inputs.currencies import as_code
from tailcast.storage.inputs.prices.parsing.words import PRICES, fold, role_of

_WORDS = {
    "ticker": """ticker, symbol, ticker symbol, asset, tickers, tic, ric, bloomberg ticker,
        bbg ticker, stock ticker, holding ticker, issuer ticker, emittententicker, symbole, simbolo,
        instrument, financial instrument, stock, security""",
    "code": """isin, symbol isin, symbool isin, ticker isin, code isin, cusip, sedol, figi, wkn,
        valor, permno, security id, identifier, code, id""",
    "name": """name, security name, company, company name, holding name, investment name,
        description, security description, product, produkt, produit, producto, prodotto,
        bezeichnung, wertpapier, titre, titolo, issuer, investment, fund name, fund""",
    "shares": """shares, quantity, qty, units, shares held, share count, number of shares,
        no of shares, num shares, quantity held, shares par, contracts, nominal, stück, stücke,
        stückzahl, anzahl, menge, nominale, aantal, quantité, cantidad, quantità, antal""",
    "size": "position, pos, positions, holding, holdings, amount, size, balance, bestand",
    "values": """market value, mkt val, mkt value, mv, current value, position value, total value,
        base market value, market value base, value in base, value, values, valuation, marktwert,
        kurswert, wert, valeur, valorisation, waarde, valore, notional value, notional, exposure""",
    "local values": """local value, local market value, market value local, lokale waarde,
        wert lokal, valor local, valore locale""",
    "weights": """weight, weights, wgt, weighting, weight pct, pct weight, portfolio weight,
        target weight, allocation, of account, of acct, percent of account, of nav, percent of nav,
        of net assets, of portfolio, of fund, of funds, gewicht, gewichtung, poids, peso""",
    "market currency": "market currency, trading currency, marktwährung",
    "currency": """local currency, price currency, currency, ccy, crncy, curr, currency primary,
        currency code, währung, devise, valuta, divisa""",
    "multiplier": "multiplier, mult, contract multiplier, contract size, point value",
    "side": "side, long short, l s, direction, buy sell",
    "class": "asset class, asset type, security type, asset category, anlageklasse",
    "detail": "level of detail",
    "price": "mark price, market price, current price, share price",
}
_FOLDED = {field: [fold(word) for word in words.split(",")] for field, words in _WORDS.items()}
_FIELDS = {word: (f, at) for f, words in _FOLDED.items() for at, word in enumerate(words)}
AMOUNTS = ("shares", "size", "values", "local values", "weights")


def _entry(label: str) -> tuple[str, int]:
    """Many add a currency, or spell the name out in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", label)
    if (priced := re.fullmatch(r"(.+?)[ _](?:(?:in|en) )?(\w{3})", bare)) and as_code(priced[2]):
        bare = priced[1]
    unknown = ("price" if role_of(label) in PRICES else "", 99)
    return _FIELDS.get(fold(label)) or _FIELDS.get(fold(bare), unknown)


def field_of(label: str) -> str:
    return _entry(label)[0]


def labelled(table: Columns, *fields: str) -> list[str]:
    """The columns of these fields that are not empty, best first."""
    entries = {label: _entry(label) for label in table.labels}
    found = [s for s, (field, _) in entries.items() if field in fields and any(table.texts(s))]
    return sorted(found, key=lambda s: (fields.index(entries[s][0]), entries[s][1]))


def identifier_columns(table: Columns, date: str | None) -> list[str]:
    """By name, or else the columns of text. Codes may be numbers, but not with decimals."""

    def names_things(label: str) -> bool:
        if not table.is_numeric(label):
            return True
        is_code = field_of(label) in ("ticker", "code") and label not in ("ID", "TIC", "RIC")
        return is_code and not any(re.fullmatch(r"-\d.*|\d+[.,]\d+", t) for t in table.texts(label))

    named = list(filter(names_things, labelled(table, "ticker", "code", "name")))
    # Beside any other identifier, these name the portfolio or number its lines.
    named = [label for label in named if fold(label) not in ("fund", "id")] or named
    return named or [
        label
        for label in table.labels[:12]
        if label != date
        and field_of(label) in ("", "size")
        and not table.is_numeric(label)
        and any(table.words(label))
    ]
