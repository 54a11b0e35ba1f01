"""A closed shell's polarisability and its excitations. Every function is collective."""

from dataclasses import dataclass

import numpy as np

from parks.numerics import Array
from parks.parallel.messages import from_root, total
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks
from parks.patches.molecule.estimate import boundary_error
from parks.patches.molecule.states.empty_orbitals import lowest_empty
from parks.patches.response.closed_shell import IMAGINARY, REAL, ClosedShell
from parks.patches.response.sternheimer import Sternheimer
from parks.patches.splines.portable import SplineFunctions
from parks.physics.energy.term import Oscillation

_SPARE = 3  # further excitations, so that the last wanted one converges though it has neighbours
_POOL = 4  # times as many pairs of orbitals as excitations stay at hand
_ROUGH = 2e-3  # hartree; the accuracy of the empty orbitals that start the search
_VALENCE_SWEEPS = 6  # later ones would only turn the highest of them diffuse
_NOT_ADDED = 1e-6  # hartree


def _dipole_loads(shell: ClosedShell) -> Blocks:
    """Return the loads of x, y and z, (3, 1, carriers, local size)."""
    each = [shell.potential_loads(shell.equations.offsets(axis)) for axis in range(3)]
    return {s: np.array([loads[s][None] for loads in each]) for s in each[0]}


def _dipoles(solver: Sternheimer, shell: ClosedShell, loads: Blocks, vectors: Array) -> Array:
    """Return the sums of (x u_i, X_i + Y_i), (3, vectors)."""
    return total(
        shell.subdomains.comm, np.einsum("apin,kpin->ak", solver.projected(loads), vectors)
    )


def polarizability_of(
    shell: ClosedShell, frequency: float, tolerance: float, start: SplineFunctions | None
) -> tuple[Array, SplineFunctions]:
    """Return alpha(frequency), (3, 3) in bohr^3, and a `start` for another space."""
    signs = (REAL, IMAGINARY) if frequency else (REAL,)
    coupling = shell.coupling(signs, Oscillation(optical=frequency > 0))
    solver, loads = Sternheimer(shell, len(signs), coupling), _dipole_loads(shell)
    given = solver.restored(start, tolerance) if start else None
    vectors = solver.solved(loads, frequency, tolerance, given)
    tensor = -4 * _dipoles(solver, shell, loads, vectors)
    return (tensor + tensor.T) / 2, solver.stored(vectors, tolerance)


@dataclass(frozen=True)
class Excitations:
    """The lowest `energies` in hartree, ascending, and their oscillator `strengths`.

    Attributes:
        confinement: about the hartree that the box's boundary adds to each bound one.
    """

    energies: Array
    strengths: Array
    confinement: Array


def excitations_of(
    shell: ClosedShell, count: int, triplets: bool, tolerance: float, start: SplineFunctions | None
) -> tuple[Excitations, SplineFunctions]:
    """Return the `count` lowest singlets or `triplets`, and a `start` for another space."""
    coupling = shell.coupling((REAL, IMAGINARY), Oscillation(of_spin=triplets, optical=True))
    solver = Sternheimer(shell, 2, coupling)
    if start is None:
        trials, first = _first_trials(solver, shell, count, tolerance)
    else:
        trials, first = [solver.restored(start, tolerance)], count + _SPARE
    sweeps = solver.excited(trials, first, count, _SPARE, tolerance)
    energies, vectors, _ = next(found for found in sweeps if found[-1])
    dipoles = _dipoles(solver, shell, _dipole_loads(shell), vectors[:count]) * (not triplets)
    space, ones = shell.equations.spaces.orbitals.space, np.ones(len(shell.orbitals))
    confinement = [
        boundary_error(
            space, solver.functions(z.mean(axis=0)), shell.true_eigenvalues + omega, ones
        )
        for omega, z in zip(energies[:count], vectors, strict=False)
    ]
    strengths = 4 / 3 * energies[:count] * np.square(dipoles).sum(axis=0)
    found = Excitations(energies[:count], strengths, np.array(confinement))
    return found, solver.stored(vectors, tolerance)


def _first_trials(
    solver: Sternheimer, shell: ClosedShell, count: int, tolerance: float
) -> tuple[list[LocalOrbitals], int]:
    """Return vectors to start from, and how many of them must be tried first.

    Valence excitations are solved for first, from the atoms' own empty orbitals. The kernel may
    lower them by electronvolts, so at the start the many diffuse ones would crowd them out.
    """
    equations, own, block = shell.equations, shell.orbitals, count + _SPARE
    levels, atomic = equations.atomic_ritz_pairs(shell.potential, [own])
    levels, atomic, trials = levels[len(own) :][:block], atomic[len(own) :][:block], []
    if (pairs := len(levels) * len(own)) > 0:
        compact, first = _pairs(solver, shell, levels, atomic, block), min(pairs, block)
        sweeps = solver.excited([compact], first, first, 0, tolerance)
        _, vectors, _ = next(x for n, x in enumerate(sweeps, 1) if x[-1] or n == _VALENCE_SWEEPS)
        trials.append(solver.functions(vectors))
    lowest = lowest_empty(equations, shell.potential, 0, own, np.full(len(own), 2.0), block, _ROUGH)
    trials.append(_pairs(solver, shell, lowest.eigenvalues, lowest.orbitals, block))
    return trials, min(pairs, block) + block


def _pairs(
    solver: Sternheimer, shell: ClosedShell, levels: Array, empty: LocalOrbitals, block: int
) -> LocalOrbitals:
    """Return the single excitations into `empty` orbitals that have the least gaps, ascending."""
    gaps = from_root(shell.subdomains.comm, levels[:, None] - shell.eigenvalues)
    to, away = np.unravel_index(gaps.ravel().argsort(kind="stable")[: _POOL * block], gaps.shape)
    mixing = np.zeros((len(to), 2, *gaps.shape[::-1]))
    mixing[np.arange(len(to)), :, away, to] = 1
    return mixing.reshape(-1, len(empty)) @ solver.adopted(empty, _NOT_ADDED)
