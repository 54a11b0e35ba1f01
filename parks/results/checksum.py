"""A checksum within a JSON object, which no change of its layout alters."""

import json
import zlib
from typing import Any

_KEY = "checksum"


def _checksum(keys: dict[str, Any]) -> str:
    # Tools such as jq write 1.0 as 1.
    plain = json.loads(json.dumps({k: v for k, v in keys.items() if k != _KEY}), parse_int=float)
    return f"{zlib.crc32(json.dumps(plain, sort_keys=True).encode()):08x}"


def with_checksum(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the keys with `checksum`, the CRC-32 of all the others."""
    return keys | {_KEY: _checksum(keys)}


def checked(text: bytes) -> dict[str, Any]:
    """Return the JSON object in `text`, or raise a ValueError if any checksum in it is wrong."""
    keys = json.loads(text)
    if not isinstance(keys, dict) or (_KEY in keys and keys[_KEY] != _checksum(keys)):
        raise ValueError("its checksum is wrong")
    return keys
