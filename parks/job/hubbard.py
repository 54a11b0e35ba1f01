"""Whether the options of a Hubbard term suit a crystal. Nothing is collective."""

from collections.abc import Collection

import numpy as np
from ase.data import atomic_numbers

from parks.errors import InputError
from parks.job.options.options import Options
from parks.numerics import Array
from parks.physics.atom.shells import correlated_shell
from parks.physics.systems.crystal import Crystal


def check_elements(options: Options, symbols: Collection[str]) -> None:
    """Raise an InputError unless each element with a U is among the `symbols`, and has a shell."""
    for symbol in options.hubbard or ():
        if symbol not in symbols:
            raise InputError(
                f"The option hubbard names '{symbol}', which no crystal here has. Remove it."
            )
        if correlated_shell(atomic_numbers[symbol]) is None:
            raise InputError(
                f"A Hubbard term acts on the d or f shell of a transition metal, a lanthanide or "
                f"an actinide, and {symbol} is none. Remove it from 'hubbard'."
            )


def starting_occupations(crystal: Crystal, options: Options) -> tuple[Array, ...] | None:
    """Return the option `shell_occupations` as a crystal has it, or raise an InputError."""
    check_elements(options, crystal.symbols)
    if not (given := options.shell_occupations):
        return None if given is None else ()
    if len(given) != len(crystal.numbers):
        raise InputError(
            f"'shell_occupations' needs an entry for each atom: {len(crystal.numbers)}, and not "
            f"{len(given)}. Give [] for an atom with no Hubbard term."
        )
    for i, (symbol, spins) in enumerate(zip(crystal.symbols, given, strict=True)):
        shell = (
            correlated_shell(atomic_numbers[symbol]) if symbol in (options.hubbard or ()) else None
        )
        sizes = {size for matrix in spins for size in (len(matrix), *map(len, matrix))}
        if spins and (shell is None or len(spins) != 2 or sizes != {shell.size}):
            wanted = f"two matrices of {shell.size} rows and columns, or " if shell else ""
            raise InputError(
                f"The 'shell_occupations' do not fit atom {i + 1} ({symbol}). Give it {wanted}[]."
            )
    return tuple((x + x.swapaxes(1, 2)) / 2 if x.size else x for x in map(np.array, given))
