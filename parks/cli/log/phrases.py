"""Pieces of the log that all kinds of system share."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from ase.units import Bohr, Hartree, kcal, kJ, mol

from parks.numerics import Array
from parks.physics.systems.bonds import bonds_and_angles
from parks.physics.systems.nuclei import Nuclei
from parks.physics.xc import libxc
from parks.physics.xc.functional import Functional
from parks.results.result import Result


def electron_lines(functional: Functional, smearing: float) -> Iterator[str]:
    """Yield the log's lines on the exchange-correlation functional and the smearing."""
    (near, far, omega), terms = functional.exchange, list(functional.parts)
    if near == far:
        terms.append(("exact exchange", near))
    else:
        terms.append((f"exact exchange from {near:g} to {far:g}, with omega {omega:g}", 1))
    if (c := functional.becke_johnson) is not None:
        terms.insert(0, ("Tran and Blaha's potential" + f", with c = {c:g}" * bool(c), 1))
    if functional.vv10:
        terms.append(("VV10, with b {:g} and C {:g}".format(*functional.vv10), 1))
    if functional.dispersion:
        terms.append((functional.dispersion.description(), 1))
    parts = " + ".join(name if x == 1 else f"{x:g} {name}" for name, x in terms if x)
    yield f"Functional  {functional.name} ({parts})" + f", by libxc {libxc.description()}" * bool(
        functional.parts
    )
    yield "Smearing    " + (f"Fermi-Dirac, {smearing:g} Ha" if smearing else "none (0 Ha)")


def by_atom_lines(result: Result, values: list[float]) -> Iterator[str]:
    """Return the lines of a table with one number for each atom."""
    rows = enumerate(zip(result.job["symbols"], np.round(values, 4) + 0.0, strict=True), 1)
    return (f"  {number:4d} {symbol:<2}{x:12.4f}" for number, (symbol, x) in rows)


def atom_lines(nuclei: Nuclei) -> Iterator[str]:
    """Return the lines of a table of the atoms' positions, in angstrom."""
    return vector_lines(nuclei.symbols, nuclei.positions * Bohr, "angstrom")


def vector_lines(symbols: list[str], vectors: Array, unit: str) -> Iterator[str]:
    """Yield a table's heading, and a line for each atom with its vector, given in `unit`."""
    yield f"  {'atom':<7}{'x':>12}{'y':>12}{'z':>12}  {unit}"
    for index, (symbol, vector) in enumerate(zip(symbols, np.round(vectors, 6) + 0.0, strict=True)):
        yield f"  {index + 1:4d} {symbol:<2}" + "".join(f"{x:12.6f}" for x in vector)


def atom_symbols(result: Result, count: int) -> list[str]:
    """Return the symbols of `count` atoms: the job's own, or those of phonopy's supercell."""
    return np.repeat(result.job["symbols"], count // len(result.job["symbols"])).tolist()


def geometry_lines(result: Result) -> Iterator[str]:
    """Yield any last positions of a relaxation, and any forces."""
    symbols = atom_symbols(result, len(result.forces or result.job["symbols"]))
    if result.positions is not None:
        yield "\nLast geometry"
        yield from vector_lines(symbols, np.array(result.positions) * Bohr, "angstrom")
        if result.cell is None:
            yield from _bond_lines(symbols, np.array(result.positions))
    if result.forces is not None:
        forces = np.array(result.forces)
        yield f"\nForces; their sum, which should vanish, is {np.linalg.norm(forces.sum(0)):.0e}"
        yield from vector_lines(symbols, forces, "Ha/bohr")


def _bond_lines(symbols: list[str], positions: Array) -> Iterator[str]:
    bonds, angles = bonds_and_angles(symbols, positions)
    tables = ("Bonds, angstrom", bonds, Bohr, 4), ("Angles, degrees", angles, 180 / np.pi, 2)
    for title, values, unit, digits in tables:
        entries = [
            f"  {'-'.join(f'{symbols[i]}{i + 1}' for i in atoms):<16}{value * unit:8.{digits}f}"
            for atoms, value in values.items()
        ]
        yield from [f"\n{title}"] * bool(entries)
        yield from ("  ".join(entries[i : i + 3]) for i in range(0, len(entries), 3))


def difference_lines(energy: float, error: float | None) -> Iterator[str]:
    """Yield a difference of energies and any error, given in hartree, in four units."""
    units = ("Ha", Hartree, 7), ("eV", 1.0, 5), ("kJ/mol", kJ / mol, 3), ("kcal/mol", kcal / mol, 4)
    for name, unit, digits in units:
        bar = error and f" +- {error * Hartree / unit:.1e}"
        yield f"  {energy * Hartree / unit:16.{digits}f}{bar or ''} {name}"
    yield ""


def conditions_phrase(keys: Mapping[str, Any]) -> str:
    """Return the temperature and the standard state of a result's thermochemistry."""
    molar = keys.get("concentration")
    state = f"{molar:g} mol/L" if molar else f"{keys['pressure'] / 1e5:g} bar"
    return f"{keys.get('temperature', 298.15):g} K and {state}"
