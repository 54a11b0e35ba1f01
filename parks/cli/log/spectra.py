"""The log's tables of shieldings, excitations and what the nuclei feel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from ase.units import Hartree

from parks.numerics import Array
from parks.results.result import Result
from parks.results.spectrum import EV_NANOMETRES

_WIDTH = 23


def spectra_lines(result: Result) -> Iterator[str]:
    """Yield those of the tables that the result has."""
    if result.shieldings:
        yield from _shielding_lines(result)
    if result.excitation_energies:
        yield from _excitation_lines(result)
    if result.field_gradients:
        yield from _nuclear_lines(result)
    if result.core_levels:
        yield "\nCore levels, eV from the Fermi level"
        for atom, levels in enumerate(result.core_levels):
            each = (
                f"{name} {(e - result.fermi_level) * Hartree:.2f}" for name, e in levels.items()
            )
            yield f"{_atom(result, atom)}  {', '.join(each)}".rstrip()
    if result.core_binding_energy:
        atom, energy = result.core_hole_atom, _cell(result, "core_binding_energy", (), 3, Hartree)
        symbol = result.job["symbols"][atom - 1]
        yield f"\nThe 1s electron of atom {atom}, {symbol}, is bound by {energy.strip()} eV"


def _atom(result: Result, atom: int) -> str:
    return f"  {atom + 1:4d} {result.job['symbols'][atom]:<2}"


def _cell(
    result: Result, key: str, index: Any, digits: int, unit: float = 1.0, value: float | None = None
) -> str:
    """Return one of a key's values, or another `value`, with its error bar."""
    values, errors = (np.array(getattr(result, name), object) for name in (key, f"{key}_error"))
    if (value := values[index] if value is None else value) is None:
        return " " * _WIDTH
    known = getattr(result, f"{key}_error") is not None
    bar = f" +- {max(errors[index] * unit, 10.0**-digits):.{digits}f}" if known else ""
    return f"{round(value * unit, digits) + 0.0:.{digits}f}{bar}".rjust(_WIDTH)


def _heading(*titles: str) -> str:
    return f"  {'atom':<7}" + "".join(title.rjust(_WIDTH) for title in titles)


def _principal(tensor: Any) -> Array:
    return np.linalg.eigvalsh(np.add(tensor, np.transpose(tensor)) / 2)


def _shielding_lines(result: Result) -> Iterator[str]:
    yield from ("\nNMR shieldings, ppm", _heading("isotropic") + f"{'principal values':>33}")
    for atom, tensor in enumerate(result.shieldings):
        isotropic = _cell(result, "shieldings", atom, 2, value=np.trace(tensor) / 3)
        yield _atom(result, atom) + isotropic + "".join(f"{x:11.2f}" for x in _principal(tensor))


def _excitation_lines(result: Result) -> Iterator[str]:
    yield f"\n{'Triplet' if result.excitation_multiplicity == 3 else 'Singlet'} excitations"
    yield f"  {'state':<5}{'eV':>{_WIDTH}}{'nm':>10}{'oscillator strength':>{_WIDTH}}"
    for state, energy in enumerate(result.excitation_energies):
        yield (
            f"  {state + 1:4d} {_cell(result, 'excitation_energies', state, 3, Hartree)}"
            f"{EV_NANOMETRES / (energy * Hartree):10.1f}"
            + _cell(result, "oscillator_strengths", state, 4)
            + "  unbound" * result.unbound_excitations[state]
        )


def _nuclear_lines(result: Result) -> Iterator[str]:
    yield "\nAt the nuclei, in atomic units"
    yield _heading("contact density", "field gradient", "asymmetry", "coupling, MHz")
    for atom, tensor in enumerate(result.field_gradients):
        largest = max(_principal(tensor), key=abs)
        yield (
            _atom(result, atom)
            + _cell(result, "contact_densities", atom, 4)
            + _cell(result, "field_gradients", atom, 4, value=largest)
            + _cell(result, "asymmetries", atom, 2)
            + _cell(result, "quadrupole_couplings", atom, 4)
            + f"  {result.quadrupole_isotopes[atom] or ''}"
        ).rstrip()
    if not np.any(result.contact_spin_densities):
        return
    couplings = ["isotropic, MHz", "largest dipolar, MHz"] * bool(result.hyperfine_couplings)
    yield from (
        "\nHyperfine terms",
        _heading("contact spin density", "contact field, T", *couplings),
    )
    for atom, isotope in enumerate(result.hyperfine_isotopes):
        line = _atom(result, atom) + _cell(result, "contact_spin_densities", atom, 5)
        line += _cell(result, "hyperfine_fields", atom, 2)
        if couplings and isotope:
            largest = max(_principal(result.dipolar_couplings[atom]), key=abs)
            line += _cell(result, "hyperfine_couplings", atom, 2)
            line += _cell(result, "dipolar_couplings", atom, 2, value=largest) + f"  {isotope}"
        yield line
