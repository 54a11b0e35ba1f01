"""The one place where input files become text."""

import codecs
from pathlib import Path

from parks.errors import InputError


def require_file(path: Path) -> None:
    """Refuse a path that is not a file with something in it."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a structure file or a job file.")
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty. Give a structure file or a job file.")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the working folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None


def read_text(path: Path) -> str:
    """A file as UTF-8, or as UTF-16 if it is so marked. Other bytes become U+FFFD."""
    require_file(path)
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
