"""Schedules in words."""

import re
from datetime import datetime

from cronsim import CronSim, CronSimError


def in_words(cron: str, timezone: str) -> str:
    """Describe a cron schedule in words, like "weekdays at 18:30, New York time"."""
    region, _, place = timezone.rpartition("/")
    zone = timezone if region in ("", "Etc") else f"{place.replace('_', ' ')} time"
    return f"{_when(cron) or f'by the rule {cron}'}, {zone}"


def _when(cron: str) -> str | None:
    fields = cron.split()
    # Dialects differ on a sixth field, and on days of the month beside days of the week.
    if len(fields) != 5 or "*" not in (fields[2], fields[4]):
        return None
    try:
        words = CronSim(cron, datetime.now()).explain()
    except CronSimError:
        return None
    words = re.sub(r"^At (.*) on Monday through Friday$", r"weekdays at \1", words)
    words = re.sub(r"^At (.*) on (\w+day)$", r"\2s at \1", words)
    return re.sub(r"^(At|Every)\b", lambda first: first[0].lower(), words)
