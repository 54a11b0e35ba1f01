"""The reader of VASP's POSCAR files, which checks each line before ASE parses them."""

import io
import re
from itertools import takewhile
from pathlib import Path

import ase.io
from ase import Atoms

from parks.errors import InputError
from parks.job.text import parse_element, parse_number
from parks.physics.systems.nuclei import check_count

_NUMERIC = re.compile("[+\N{MINUS SIGN}-]?\\.?[0-9]").match


class _Lines:
    """The lines after the title that hold more than a comment, each as its words."""

    def __init__(self, path: Path, text: str) -> None:
        rows = enumerate((re.split("[!#]", line)[0].split() for line in text.split("\n")), start=1)
        self._path, self._left = path, [row for row in list(rows)[:0:-1] if row[1]]
        self._number = 1

    @property
    def place(self) -> str:
        """The file and the number of the line last taken, for an error message."""
        return f"{self._path}, line {self._number}"

    def take(self, wanted: str) -> list[str]:
        """Return the next line's words, or raise an InputError that the file lacks `wanted`."""
        if not self._left:
            raise InputError(f"{self.place}: the file ends here, and lacks {wanted}. Complete it.")
        self._number, words = self._left.pop()
        return words

    def vector(self, wanted: str) -> list[str]:
        """Return the next line's words, of which the first three must be numbers."""
        words = self.take(wanted)
        if len(words) < 3:
            raise InputError(
                f"{self.place}: expected three numbers for {wanted}. Correct the line."
            )
        return [*(repr(parse_number(word, self.place)) for word in words[:3]), *words[3:]]

    def goes_on(self) -> bool:
        """Return whether numbers follow at once. Velocities would come after a blank line."""
        return any(n == self._number + 1 and _NUMERIC(words[0]) for n, words in self._left[-1:])


def read_poscar(path: Path, text: str) -> list[Atoms]:
    """Return the one structure in a POSCAR file, as a list.

    Without a line of symbols, ASE takes them from the title, or from a POTCAR.
    """
    lines, words = _Lines(path, text), text.partition("\n")[0].split()
    rows = [words, lines.take("the scale")]
    scales = [rows[1][0], *takewhile(_NUMERIC, rows[1][1:3])]
    rows[1] = [repr(parse_number(word, lines.place, "a scale")) for word in scales]
    rows += [lines.vector("a lattice vector") for _ in range(3)]
    words, symbols = lines.take("the elements"), None
    if not words[0].isdigit():  # as in Si, Fe_pv or Mg/5d4c
        symbols = [parse_element(re.split("[_/]", word)[0], lines.place) for word in words]
        rows.append(symbols)
        words = lines.take("the numbers of atoms")
    counts = [int(word) for word in takewhile(re.compile("[0-9]{1,15}").fullmatch, words)]
    if not counts or len(counts) != len(symbols or counts):
        raise InputError(f"{lines.place}: expected a whole number of atoms for each element.")
    check_count(sum(counts), f"{lines.place}: ")
    rows += [[str(count) for count in counts], lines.take("the word Direct or Cartesian")]
    if rows[-1][0][0] in "sS":  # selective dynamics
        rows.append(lines.take("the word Direct or Cartesian"))
    if not rows[-1][0][0].isalpha():
        raise InputError(f"{lines.place}: expected the word Direct or Cartesian. Add it.")
    rows += [lines.vector(f"atom {i + 1} of {sum(counts)}") for i in range(sum(counts))]
    if lines.goes_on():
        raise InputError(
            f"{lines.place}: this is the last of {sum(counts)} atoms, but more positions follow. "
            "Correct the numbers of atoms."
        )
    plain = io.StringIO("".join(" ".join(row) + "\n" for row in rows))
    plain.name = str(path)
    return ase.io.read(plain, ":", "vasp", parallel=False)
