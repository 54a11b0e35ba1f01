"""The lowest orbitals of a Fock operator, with a local basis that adapts to them.

A sweep preconditions the residuals of a few mixtures of the orbitals in the whole spline space,
adds to each subdomain the directions that matter, and solves the small eigenproblem in that basis.
At the end, what no orbital needs is dropped. So the splines see a patch's few functions, and never
all orbitals.
"""

import numpy as np

from parks.linalg.eigen import Eigenpairs
from parks.numerics import Array
from parks.parallel.messages import total_of
from parks.parallel.rows import batches
from parks.parallel.stopwatch import Stopwatch
from parks.patches.local.fock import LocalFock
from parks.patches.local.fock_operator import FockOperator
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.probes import Probes
from parks.scf.eigenproblem import Search

_LEAST_BINDING = 0.15  # hartree; the preconditioner's shift for shallow and unbound orbitals
_FIRST_STEPS, _LATER_STEPS = 0, 2  # on the small problem: in the old basis, and after a sweep
_LEAST_PROBES = 10
_PROBES_PER_FUNCTION = 0.4  # of the mean patch
_SWEEPS = 2  # in an SCF step
_MORE_SWEEPS = 3  # if they are cheap beside the rest of the step
_GOAL = 12.0  # the most for the norm of all residuals together, over the accuracy of one
_RATE = 0.4  # by which a sweep lowers that norm, on average
_SINGLE_PRECISION = 1e-4  # the least goal at which its rounding is lost in the residuals
_FOR_CORRECTIONS = 0.05  # of that goal
_HEAVY = 20  # the atomic number beyond which these grow in proportion
# What may be left out on all subdomains together, as a part of the residuals' squared norm and of
# the SCF loop's tolerance.
_NEGLECTED, _NOT_ADDED, _DROPPED = 1e-2, 1e-2, 2e-2


def binding_shifts(eigenvalues: Array) -> Array:
    """Return the shifts with which (L + shift) / 2 is about H - e away from the nuclei."""
    return 2 * np.maximum(-eigenvalues, _LEAST_BINDING)


def _corrections(
    fock: LocalFock,
    orbitals: LocalOrbitals,
    eigenvalues: Array,
    probes: Probes,
    stopwatch: Stopwatch,
) -> tuple[Array, float]:
    """Return the probes' preconditioned residuals T r, and the root of the sum of r^T T r."""
    laplacian, shifts, square = fock.laplacian, binding_shifts(probes.eigenvalues), 0.0
    with stopwatch.phase("Hamiltonian"):
        corrections = fock.residuals(orbitals, eigenvalues, probes.mixing)
    with stopwatch.phase("preconditioner"):
        for batch in batches(len(shifts), laplacian.batch):
            directions = fock.precondition(corrections[batch], shifts[batch])
            square += 2 * np.vdot(corrections[batch], directions)
            np.multiply(directions, 2, corrections[batch])
    return corrections, float(np.sqrt(abs(total_of(orbitals.subdomains.comm, square))))


def lowest_orbitals(
    operator: FockOperator, search: Search[LocalOrbitals], stopwatch: Stopwatch
) -> Eigenpairs[LocalOrbitals]:
    """Improve the orbitals of a `search` by a few sweeps. Collective.

    The probes cannot tell the orbitals' residuals apart, so each gets their root mean square.
    """
    orbitals, count = search.start, len(search.start)
    if not count:
        return Eigenpairs(np.empty(0), orbitals, np.empty(0))
    subdomains, phase = orbitals.subdomains, stopwatch.phase
    # The orbitals above a hole take up its error, so it counts as they do.
    filled = np.maximum.accumulate(search.occupations[::-1])[::-1]
    weights = np.maximum(filled, (search.accuracy / search.tolerances()) ** 2)
    norm = np.sqrt(weights.sum())
    goal, tolerance = min(norm, _GOAL) * search.accuracy, search.accuracy / norm
    cheap = count <= _LEAST_PROBES or len(subdomains) == 1 or operator.exchange
    sweeps = _MORE_SWEEPS if cheap else _SWEEPS
    width = max(_LEAST_PROBES, int(_PROBES_PER_FUNCTION * orbitals.sizes().mean()))
    if search.reserve is not None:
        with phase("local basis"):
            orbitals = LocalOrbitals.joined([orbitals, search.reserve])
    rounding = _SINGLE_PRECISION * max(operator.heaviest / _HEAVY, 1)
    single = not cheap and goal > rounding
    corrections_too = goal > _FOR_CORRECTIONS * rounding
    fock = LocalFock(operator, orbitals.functions, stopwatch, single, corrections_too)
    eigenvalues, orbitals = fock.lowest(orbitals, None, count, tolerance, _FIRST_STEPS)
    for sweep in range(sweeps):
        with phase("local basis"):
            probes = Probes.of(orbitals, eigenvalues, weights, width, sweeps * search.seed + sweep)
        corrections, unsolved = _corrections(fock, orbitals, eigenvalues, probes, stopwatch)
        if unsolved < goal:
            break
        if sweep == sweeps - 1 or _RATE * unsolved < goal:
            fock.forget_products()
        least = max(_NEGLECTED * unsolved**2, _NOT_ADDED * search.tolerance)
        fock.enrich(corrections, least / len(subdomains))
        del corrections
        eigenvalues, orbitals = fock.lowest(orbitals, eigenvalues, count, tolerance, _LATER_STEPS)
        if (unsolved := _RATE * unsolved) < goal:
            break
    least = max(_NEGLECTED * min(unsolved, goal) ** 2, _DROPPED * search.tolerance)
    with phase("local basis"):
        orbitals = orbitals.truncated(weights, fock.metrics, least / len(subdomains))
        orbitals = orbitals.orthonormalised()
    return Eigenpairs(eigenvalues, orbitals, np.full(count, unsolved / norm))
