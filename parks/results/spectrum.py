"""The files of a molecule's vibrations and excitations. Nothing here is collective."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ase.units import Hartree

from parks.physics.normal_modes import NormalModes
from parks.physics.systems.molecule import Molecule
from parks.results.plots.figures import figure, table

_HALF_WIDTH = 10.0  # 1/cm, of the drawn lines
_SPREAD = 0.15  # eV; the standard deviation of the drawn bands
EV_NANOMETRES = 1239.84198
"""A photon's energy times its wavelength."""
_GAS = {
    "temperatures": "temperature_kelvin",
    "enthalpy": "enthalpy_hartree",
    "entropy": "entropy_hartree_per_kelvin",
    "gibbs_energy": "gibbs_energy_hartree",
}


def save_vibrations(
    folder: Path, molecule: Molecule, modes: NormalModes, gas: Mapping[str, Any]
) -> list[Path]:
    """Write the infrared spectrum, the modes in Molden's format, and the thermochemistry."""
    lines = np.column_stack([modes.frequencies, modes.intensities])
    with figure(picture := folder / "spectrum.png") as axes:
        real = lines[lines[:, 0] > 0]
        x = np.arange(0, real[:, 0].max(initial=0) + 300)
        shapes = _HALF_WIDTH / np.pi / ((x[:, None] - real[:, 0]) ** 2 + _HALF_WIDTH**2)
        axes.plot(x, shapes @ real[:, 1])
        axes.plot(real[:, 0], 0 * real[:, 0], "k|", clip_on=False)
        axes.set(title=molecule.formula, xlim=(x[-1], 0), xlabel="wavenumber, cm⁻¹")
        axes.set(ylim=(0, None), ylabel="infrared absorption, km/mol per cm⁻¹")
    (path := folder / "modes.molden").write_text("\n".join(_molden(molecule, modes)) + "\n")
    return [
        picture,
        table(folder / "spectrum.csv", ("frequency_per_cm", "intensity_km_per_mol"), lines),
        path,
        *save_thermochemistry(folder, gas),
    ]


def save_excitations(folder: Path, title: str, keys: Mapping[str, Any]) -> list[Path]:
    """Write the absorption spectrum, from the result's keys of the excitations."""
    energies, strengths = (
        Hartree * np.array(keys["excitation_energies"]),
        keys["oscillator_strengths"],
    )
    unbound = np.array(keys["unbound_excitations"])
    with figure(picture := folder / "excitations.png") as axes:
        x = np.linspace(max(energies[0] - 6 * _SPREAD, 0), energies[-1] + 6 * _SPREAD, 500)
        shapes = np.exp(-(((x[:, None] - energies) / _SPREAD) ** 2) / 2) / (
            _SPREAD * np.sqrt(2 * np.pi)
        )
        axes.plot(x, shapes @ strengths)
        for chosen, style, label in (~unbound, "k|", "bound"), (unbound, "rx", "unbound"):
            if chosen.any():
                axes.plot(energies[chosen], 0 * energies[chosen], style, clip_on=False, label=label)
        axes.set(title=title, xlabel="energy, eV", ylabel="oscillator strength per eV")
        axes.set_ylim(0, max(1.05 * (shapes @ strengths).max(), 1e-3))
        axes.legend()
    header = "energy_hartree", "energy_ev", "wavelength_nm", "oscillator_strength", "unbound"
    rows = zip(
        energies / Hartree, energies, EV_NANOMETRES / energies, strengths, unbound, strict=True
    )
    return [picture, table(folder / "excitations.csv", header, rows)]


def save_thermochemistry(folder: Path, gas: Mapping[str, Any]) -> list[Path]:
    """Write the result's key `thermochemistry` as a table by temperature."""
    rows = np.transpose([gas[key] for key in _GAS])
    return [table(folder / "thermochemistry.csv", [*_GAS.values()], rows)]


def _molden(molecule: Molecule, modes: NormalModes) -> Iterable[str]:
    def row(vector: Iterable[float]) -> str:
        return "".join(f"{x:14.8f}" for x in vector)

    atoms = list(zip(molecule.symbols, molecule.numbers, map(row, molecule.positions), strict=True))
    yield from ("[Molden Format]", "[Atoms] AU")
    yield from (f"{symbol:<2}{i:6d}{z:4d}{at}" for i, (symbol, z, at) in enumerate(atoms, 1))
    yield from ("[FREQ]", *(f"{x:12.4f}" for x in modes.frequencies))
    yield from ("[FR-COORD]", *(f"{symbol:<2}{at}" for symbol, _, at in atoms))
    yield "[FR-NORM-COORD]"
    for number, move in enumerate(modes.moves, 1):
        yield from (f"vibration {number}", *map(row, move))
    yield from ("[INT]", *(f"{x:12.4f}" for x in modes.intensities))
