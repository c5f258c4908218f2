"""The vendors whose files break the usual rules, each recognised by its header.

Only what survives editing belongs here. People rescale a vendor's returns, invert its rates and
respell its dates under the same header, so units and the order of dates are read from the cells.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Vendor:
    """A vendor's conventions. The defaults are those of an ordinary file.

    Attributes:
        label: A pattern for the labels that only this vendor writes.
        names_fields: Whether a row with such a label holds fields, however many are unknown.
        identifier: The folded label of the numbers that identify a security for its whole life.
        signed_prices: The folded labels of prices whose minus sign marks the midpoint of bid and
            ask, and whose 0 is missing.
        remarks_suffix: What a series' label gains in the column of remarks beside it. Such a table
            has empty rows for the days on which the market was shut.
    """

    name: str = ""
    label: str = ""
    names_fields: bool = False
    identifier: str | None = None
    signed_prices: tuple[str, ...] = ()
    remarks_suffix: str | None = None


VENDORS = (
    Vendor("Bundesbank", r".*_FLAGS", remarks_suffix="_FLAGS"),
    Vendor("Bloomberg", r"(?i)PX_.*", names_fields=True),
    Vendor(
        "CRSP",
        r"(?i)[\W_]*(perm[\W_]?no|(dly|mth|alt)?[\W_]?prc)[\W_]*",
        identifier="permno",
        signed_prices=("prc", "dlyprc", "mthprc", "altprc"),
    ),
)


def vendor_of(labels: Collection[str]) -> Vendor:
    """Return the first vendor that writes one of the `labels`, or else the ordinary conventions."""
    for vendor in VENDORS:
        if any(map(re.compile(vendor.label).fullmatch, labels)):
            return vendor
    return Vendor()
