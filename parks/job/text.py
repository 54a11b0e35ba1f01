"""The one place where input files become text, and words become numbers and elements."""

import bz2
import gzip
import json
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ase.data import atomic_numbers, chemical_symbols

from parks.errors import InputError

MEGABYTE = 10**6
_OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_REMEDY = "Give a structure file or a job file."
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?").fullmatch


def bare_name(path: Path) -> str:
    """Return a file's name without a last .gz, .bz2 or .xz, nor the .txt that editors add."""
    return re.sub(r"(?i)(?<=.)(\.txt)?(\.(gz|bz2|xz))?$", "", path.name, count=1)


def ending(path: Path) -> str:
    """Return the suffix of a file's `bare_name`, in lower case."""
    return Path(bare_name(path)).suffix.lower()


def expanded(path: str | Path) -> Path:
    """Return a path with the home folder for a leading ~, as a shell would."""
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit: int) -> bytes:
    """Read and unpack a regular file of 1 to `limit` bytes, or raise an InputError."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. {_REMEDY}")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device. {_REMEDY}")
        with _OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            data: bytes = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the working folder.") from None
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read: {cause}. Check the file and its rights."
        ) from None
    if not data:
        raise InputError(f"{path} is empty. {_REMEDY}")
    if len(data) > limit:
        raise InputError(
            f"{path} is too large: the limit is {limit / MEGABYTE:g} MB. Give a file with just "
            "one structure, or one job."
        )
    return data


def decoded(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with plain line ends and spaces; bad bytes become U+FFFD."""
    # This goes by the first bytes. A guess from the content misreads files of mostly numbers.
    text = data.decode(json.detect_encoding(data), errors="replace")
    text = re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a"))
    return text.replace("\N{NO-BREAK SPACE}", " ")


def _plain(word: str) -> str:
    return word.lower().replace("d", "e").replace("*^", "e").replace("\N{MINUS SIGN}", "-")


def is_number(word: str) -> bool:
    """Return whether `parse_number` takes a word."""
    form = len(word) <= 100 and _NUMBER(plain := _plain(word))
    return bool(form) and math.isfinite(float(plain))


def parse_number(word: str, place: str, meaning: str = "a coordinate") -> float:
    """Parse a finite number, also as 1.0D-3 or 1.0*^-3. An InputError starts with `place`."""
    if not is_number(word):
        raise InputError(f"{place}: '{word[:40]}' is not {meaning}. Use a number such as -1.25.")
    return float(_plain(word))


def parse_integer(word: str, place: str) -> int:
    """Parse a whole number of up to nine digits. An InputError starts with `place`."""
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", word):
        raise InputError(f"{place}: '{word[:40]}' is not a whole number. Correct it.")
    return int(word)


def parse_element(word: str, place: str) -> str:
    """Return the chemical symbol, or D or T, for one in any case, a number or a label like C1."""
    label = re.sub(r"(?<=[A-Za-z])[0-9]+$", "", word).capitalize()
    if label in ("D", "T"):
        return label
    number = int(label) if re.fullmatch("[0-9]{1,3}", label) else atomic_numbers.get(label, 0)
    if not 0 < number < len(chemical_symbols):
        raise InputError(f"{place}: unknown element '{word[:40]}'. Use a symbol such as H or Cl.")
    return str(chemical_symbols[number])


def place_of(path: Path, text: str, pattern: str) -> str:
    """Name the file, and the first line that matches `pattern` if any does, for a message."""
    found = re.search(pattern, text, re.MULTILINE)
    return f"{path}, line {text.count(chr(10), 0, found.end() - 1) + 1}" if found else str(path)
