"""Linear muffin-tin orbitals in the atomic-sphere approximation (Andersen, Phys. Rev. B 12, 3060).

The spheres are enlarged to the cell's volume, and the interstitial is forgotten. The envelopes have
kappa = 0, and each l of them is replaced in each sphere by u(E) and its energy derivative. There is
no combined correction. Units are those of `ModelOperators`.
"""

import numpy as np
from mpi4py import MPI
from scipy.linalg import eigvalsh

from parks.muffintin.basis.radial import RadialModes, RadialRecipe
from parks.muffintin.geometry.harmonics import degrees
from parks.muffintin.geometry.waves import index_box
from parks.muffintin.models.augmented import lattice_of, scaled_wells
from parks.muffintin.models.scattering import between_spheres
from parks.muffintin.models.structure_constants import StructureConstants
from parks.numerics import Array, gauss_rule
from parks.parallel.messages import total
from parks.physics.atom.radial_equation import RadialEquation
from parks.physics.atom.radial_grid import RadialGrid, graded_breaks
from parks.physics.systems.model import Model

_ALMOST_ZERO = 1e-8  # of kappa^2 R^2. At zero, the constant is a pole of the structure constants


def filling_radii(model: Model) -> Array:
    """Return radii in proportion to the wells' ranges, whose spheres have the box's volume."""
    ranges = np.array([well.range for well in model.wells])
    return ranges * np.cbrt(model.sides.prod() / (4 * np.pi / 3 * np.sum(ranges**3)))


def _spherical_average(model: Model, atom: int, r: Array) -> Array:
    """Return the mean of the whole potential over the directions, at distances from an atom."""
    wells, (places, weights) = scaled_wells(model), gauss_rule(np.array([0.0, 1.0]), 16)
    potential = wells[atom](np.minimum(r, wells[atom].range))
    cells = index_box(np.ceil(2 * r.max() / model.sides).astype(int) + 1) @ model.cell
    for well, position in zip(wells, model.positions, strict=True):
        distances = np.linalg.norm(cells + position - model.positions[atom], axis=1)
        for distance in distances[(distances > 0) & (distances < r.max() + well.range)]:
            low, high = (np.minimum(np.abs(distance + side * r), well.range) for side in (-1, 1))
            s = low[:, None] + np.outer(high - low, places)
            potential += (well(s) * s) @ weights * (high - low) / (2 * r * distance)
    return potential


def linear_eigenvalues(comm: MPI.Comm, model: Model, lmax: int, energy: float) -> Array:
    """Return all eigenvalues, for the linearisation `energy`. Collective; spheres are shared."""
    radii, ell, size = filling_radii(model), degrees(lmax), (lmax + 1) ** 2
    constants = StructureConstants(comm, lattice_of(model), lmax, radii.max())
    values = between_spheres(constants, radii, lmax, -_ALMOST_ZERO / radii.max() ** 2)
    derivatives = (ell / radii[:, None]).reshape(-1, 1) * values - np.diag(radii.repeat(size) ** -2)
    values, derivatives = np.split(np.linalg.qr(np.vstack([values, derivatives]))[0], 2)
    values, derivatives = comm.bcast((values, derivatives))
    pencil = np.zeros((2, len(values), len(values)))
    for atom in range(comm.rank, len(radii), comm.size):
        well, radius = scaled_wells(model)[atom], radii[atom]
        inner = graded_breaks(max(well.charge, 1.0), well.range, False)
        grid = RadialGrid(np.append(inner, np.linspace(well.range, radius, 5)[1:]))
        potential = _spherical_average(model, atom, grid.r)
        for degree in range(lmax + 1):
            modes = RadialModes(RadialEquation(grid, potential, 0.0, degree))
            functions = modes.functions(RadialRecipe(energy, conditions=2, derivatives=1))
            rows = atom * size + np.flatnonzero(ell == degree)
            surface = np.array([values[rows], derivatives[rows]])
            inside = np.tensordot(functions.matching, surface, 1)
            pencil[0] += np.einsum(
                "ami,ab,bmj->ij", inside, functions.hamiltonian, inside, optimize=True
            )
            pencil[0] -= radius**2 / 2 * values[rows].T @ derivatives[rows]
            pencil[1] += np.einsum("ami,amj->ij", inside, inside, optimize=True)
    hamiltonian, overlap = total(comm, pencil)
    return comm.bcast(
        eigvalsh((hamiltonian + hamiltonian.T) / 2, overlap) if comm.rank == 0 else None
    )
