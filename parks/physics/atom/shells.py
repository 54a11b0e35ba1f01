"""Atomic shells, the order in which they fill, and their angular parts."""

import re
from typing import NamedTuple

from parks.errors import InputError
from parks.numerics import Array


class Shell(NamedTuple):
    """The orbitals of principal quantum number `n` and angular momentum `ell`."""

    n: int
    ell: int

    @property
    def size(self) -> int:
        """The number of spatial orbitals in the shell, 2 l + 1."""
        return 2 * self.ell + 1

    @property
    def name(self) -> str:
        """The shell's spectroscopic name, such as 2p."""
        return f"{self.n}{'spdf'[self.ell]}"


def parse_shells(text: str) -> tuple[Shell, ...]:
    """Parse a list of shells such as '1s 2s 2p', or raise an InputError."""
    if not re.fullmatch(r"\s*([1-7][spdf]\s*)*", text):
        raise InputError(f"'{text}' is not a list of shells. Write them as in '1s 2s 2p'.")
    return tuple(Shell(int(n), "spdf".index(ell)) for n, ell in re.findall(r"(\d)(\w)", text))


MADELUNG_ORDER = sorted(
    (Shell(n, ell) for n in range(1, 9) for ell in range(min(n, 4))),
    key=lambda shell: (shell.n + shell.ell, shell.n),
)

# The ground states that depart from that order, as in NIST's periodic table: by atomic number, the
# shell that gives and the one that takes, and how many electrons.
_PROMOTED = {
    **dict.fromkeys((24, 29), ("4s 3d", 1)),
    **dict.fromkeys((41, 42, 44, 45, 47), ("5s 4d", 1)),
    46: ("5s 4d", 2),
    **dict.fromkeys((57, 58, 64), ("4f 5d", 1)),
    **dict.fromkeys((78, 79), ("6s 5d", 1)),
    **dict.fromkeys((89, 91, 92, 93, 96), ("5f 6d", 1)),
    90: ("5f 6d", 2),
    103: ("6d 7p", 1),
}


def madelung_filling(electrons: float) -> dict[Shell, float]:
    """Return the electrons in each occupied shell, filled in the order of Madelung's rule."""
    filling: dict[Shell, float] = {}
    for shell in MADELUNG_ORDER:
        if electrons > 0:
            filling[shell] = min(electrons, 2 * shell.size)
        electrons -= 2 * shell.size
    return filling


def ground_filling(number: int) -> dict[Shell, float]:
    """Return the electrons in each occupied shell of the neutral atom's measured ground state."""
    filling = madelung_filling(number)
    if number in _PROMOTED:
        source, target = parse_shells(_PROMOTED[number][0])
        filling[source] -= _PROMOTED[number][1]
        filling[target] = filling.get(target, 0) + _PROMOTED[number][1]
    return {shell: electrons for shell, electrons in filling.items() if electrons}


def by_hunds_rule(filling: dict[Shell, float]) -> list[dict[Shell, float]]:
    """Return the electrons of spin up and of spin down, with as many of them up as fit."""
    up = {shell: min(electrons, shell.size) for shell, electrons in filling.items()}
    return [up, {shell: n - up[shell] for shell, n in filling.items() if n > up[shell]}]


def has_open_d_or_f_shell(number: int) -> bool:
    """Return whether an element's ions may have an open d or f shell, as from Sc to Cu."""
    shell, electrons = list(madelung_filling(number).items())[-1]
    return shell.ell >= 2 and electrons < 2 * shell.size


def correlated_shell(number: int) -> Shell | None:
    """Return the d or f shell on which a Hubbard term acts, if an element has one."""
    shell = list(madelung_filling(number))[-1]
    return shell if shell.ell >= 2 else None


def likely_moment(number: int) -> float:
    """Return the Bohr magnetons from which an element starts in a magnet: about Hund's, or less."""
    shell, electrons = list(madelung_filling(number).items())[-1]
    return float(min(electrons, 2 * shell.size - electrons, (0.5, 0.5, 3, 7)[shell.ell]))


def minimal_shells(number: int, extra: int = 0) -> list[Shell]:
    """List the shells up to the end of an element's period, and `extra` more, in filling order."""
    period = max(shell.n for shell in madelung_filling(number))
    return MADELUNG_ORDER[: MADELUNG_ORDER.index(Shell(period + 1, 0)) + extra]


def solid_harmonics(ell: int, x: Array, y: Array, z: Array) -> list[Array | float]:
    """Evaluate the 2 ell + 1 real solid harmonics of degree ell <= 3, not normalised."""
    if ell == 0:
        return [1.0]
    if ell == 1:
        return [x, y, z]
    across = x * x + y * y
    if ell == 2:
        return [x * y, y * z, x * z, x * x - y * y, 2 * z * z - across]
    return [
        x * y * z,
        x * (x * x - 3 * y * y),
        y * (3 * x * x - y * y),
        z * (x * x - y * y),
        x * (4 * z * z - across),
        y * (4 * z * z - across),
        z * (2 * z * z - 3 * across),
    ]
