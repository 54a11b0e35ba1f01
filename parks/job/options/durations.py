"""Lengths of time, as people and SLURM write them."""

import re
from datetime import time

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_FORMS = "it should be seconds, or as in 90m, 2h, MM:SS, HH:MM:SS or D-HH:MM:SS"


def parse_seconds(value: object) -> object:
    """Convert a text such as 90m or 01:30:00 to seconds, and return a number as it is.

    Raises ValueError for a boolean, or for a text that is no length of time.
    """
    if isinstance(value, bool):
        raise ValueError(_FORMS)
    if not isinstance(value, str | time):  # TOML reads a bare 01:30:00 as a time of day
        return value
    text = str(value).strip()
    if clock := re.fullmatch(r"(?:(\d+)-(?=\d+:\d+:))?(?:(\d+):)?(\d+):([0-5]?\d)", text):
        return sum(
            int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if plain := re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?(|s|m|min|h|d)", text):
        return float(plain[1]) * _UNITS[plain[2]]
    raise ValueError(_FORMS)
