"""An ideal gas of rigid rotors and harmonic oscillators, by ASE, with Grimme's soft modes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.thermochemistry import IdealGasThermo
from mpi4py import MPI

from parks.job.job import Job
from parks.job.options.options import Options
from parks.job.options.suitability import CONDITIONS
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.patches.molecule.states.alignment import is_linear
from parks.physics.atom.shells import ground_filling
from parks.physics.normal_modes import symmetry_number
from parks.physics.systems.molecule import Molecule
from parks.results.result import Result
from parks.scf.occupations import shares_electrons

_TEMPERATURES = sorted([298.15, *range(100, 1600, 100)])  # kelvin
_BAR = 1e5  # pascal
_MOST_INERTIA = 1e-44  # kg m^2
_RINGS, _ANGLES = (0.7, 1.4, 2.5), 12  # bohr from each nucleus, and points on half a ring
_THIN, _UNEVEN = 1e-4, 0.02  # the density that counts, and how much it may vary in a Sigma state


def orbital_degeneracy(comm: MPI.Comm, molecule: Molecule, state: GroundState) -> int:
    """Return the number of orbital states that have the ground state's energy. Collective.

    That is 2 L + 1 for an atom, and 2 for a linear molecule unless it is a Sigma state, whose
    density is the same all around its axis. Any other molecule at a minimum has 1, by Jahn and
    Teller's theorem.
    """
    assert state.fields is not None and state.occupations is not None
    positions = molecule.positions
    if len(positions) == 1:
        filling = ground_filling(sum(molecule.electrons))
        beyond_half = {shell: n % shell.size for shell, n in filling.items()}
        return 1 + round(sum(n * (shell.size - n) for shell, n in beyond_half.items()))
    if not is_linear(positions):
        return 1
    if shares_electrons(list(state.occupations)):
        return 1 if state.keys["smearing"] else 2
    across = np.linalg.svd(positions - positions[0])[2][1:]
    angles = np.linspace(0, np.pi, _ANGLES, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ comm.bcast(across)
    points = positions[:, None, None] + np.multiply.outer(_RINGS, ring)
    density = state.fields.densities_at(comm, points.reshape(-1, 3)).reshape(-1, _ANGLES)
    thick = density[density.mean(axis=1) > _THIN]
    return 1 + bool(np.any(np.ptp(thick, axis=1) > _UNEVEN * thick.mean(axis=1)))


def thermochemistry(
    atoms: Atoms, options: Options, frequencies: Array, multiplicity: int, orbital: int = 1
) -> dict[str, Any]:
    """Return the result's key of this name, from `frequencies` in 1/cm; imaginary ones add nothing.

    Enthalpy and Gibbs energy are in hartree above the electronic energy, and entropy is per kelvin.
    The electrons add the entropy of their `multiplicity` times their `orbital` degeneracy. A
    solution is the gas at its concentration. Not collective.
    """
    shape = "nonlinear" if len(frequencies) == 3 * len(atoms) - 6 else "linear"
    number = symmetry_number(atoms.numbers, atoms.get_masses(), atoms.positions / units.Bohr)
    energies = [units.invcm * (f if f > 0 else -1j * f) for f in frequencies]
    with warnings.catch_warnings(action="ignore"):  # of the imaginary ones
        gas = IdealGasThermo(
            energies,
            shape if len(atoms) > 1 else "monatomic",
            atoms=atoms,
            symmetrynumber=number,
            spin=(multiplicity * orbital - 1) / 2,  # ASE counts 2 spin + 1 states
            ignore_imag_modes=True,
        )
    molar = options.concentration or (1.0 if options.solvent and not options.pressure else None)

    def pressure(kelvin: float) -> float:
        return molar * 1e3 * units._Nav * units._k * kelvin if molar else options.pressure or _BAR

    temperatures, real = sorted({*_TEMPERATURES, options.temperature}), frequencies[frequencies > 0]
    enthalpy = np.array([gas.get_enthalpy(t, verbose=False) for t in temperatures])
    entropy = np.array([gas.get_entropy(t, pressure(t), verbose=False) for t in temperatures])
    entropy += [_towards_rotors(real, t, options.soft_modes) for t in temperatures]
    return {
        "temperature": options.temperature,
        "pressure": pressure(options.temperature),
        "concentration": molar,
        "soft_modes": options.soft_modes,
        "symmetry_number": number,
        "orbital_degeneracy": orbital,
        "temperatures": temperatures,
        "enthalpy": (enthalpy / units.Hartree).tolist(),
        "entropy": (entropy / units.Hartree).tolist(),
        "gibbs_energy": ((enthalpy - entropy * temperatures) / units.Hartree).tolist(),
    }


def _towards_rotors(frequencies: Array, kelvin: float, soft: float) -> float:
    """Return the entropy in eV/K that modes gain as they turn into free rotors below `soft` 1/cm.

    A rotor's weight is 1 / (1 + (frequency / soft)^4), after Grimme, Chem. Eur. J. 18, 9955.
    """
    hertz, thermal = 100 * units._c * frequencies, units._k * kelvin
    x = units._hplanck * hertz / thermal
    oscillators = x * np.exp(-x) / -np.expm1(-x) - np.log(-np.expm1(-x))
    moments = 1 / (8 * np.pi**2 * hertz / units._hplanck + 1 / _MOST_INERTIA)
    rotors = 0.5 + 0.5 * np.log(8 * np.pi**3 * moments * thermal / units._hplanck**2)
    return float(units.kB * (rotors - oscillators) @ (soft**4 / (soft**4 + frequencies**4)))


def revised(done: Result, job: Job) -> Result:
    """Return a result with the thermochemistry of any conditions that are given. Not collective."""
    if done.thermochemistry is None or not CONDITIONS & job.options.model_fields_set:
        return done
    assert isinstance(job.source, Atoms)
    atoms = job.source.copy()
    if done.positions is not None:
        atoms.positions = np.array(done.positions) * units.Bohr
    states = done.multiplicity or 1, done.thermochemistry.get("orbital_degeneracy", 1)
    gas = thermochemistry(atoms, job.options, np.array(done.frequencies), *states)
    return done if gas == done.thermochemistry else replace(done, thermochemistry=gas)
