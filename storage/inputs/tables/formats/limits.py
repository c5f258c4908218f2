"""How much input is accepted. Each limit is checked before the memory for it is taken."""

from tailcast.models.errors import InputError

MOST = {
    "bytes": 2**30,
    "files": 20_000,
    "rows": 20_000_000,
    "assets": 20_000,
    "columns": 200_000,
    "cells": 100_000_000,
}


def check_limit(count: int, unit: str, origin: str) -> None:
    if count > MOST[unit]:
        raise InputError(
            f"{origin} is too large: it exceeds the limit of {MOST[unit]:,} {unit}"
            f"{' (unpacked)' * (unit == 'bytes')}; keep only the assets and years that you need"
        )
