"""A closed shell's currents in a magnetic field, and the shieldings that they make.

The responses to angular and to linear momentum together give that for any gauge origin. The current
on each patch is taken with the origin at its own nucleus (after Keith and Bader, Chem. Phys. Lett.
210, 223), so no origin is left to choose. Every function is collective.
"""

from collections.abc import Sequence

import numpy as np

from parks.numerics import Array
from parks.patches.integration.sampling import Sampler
from parks.patches.local.orbitals import LocalOrbitals
from parks.patches.local.subdomains import Blocks
from parks.patches.mesh.patch_mesh import distances_to
from parks.patches.molecule.around_nuclei import around_nuclei
from parks.patches.response.closed_shell import IMAGINARY, ClosedShell
from parks.patches.response.sternheimer import Sternheimer
from parks.patches.splines.layout import ByPatch
from parks.patches.splines.portable import SplineFunctions
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.energy.term import Oscillation

_CYCLIC = (0, 1, 2), (1, 2, 0), (2, 0, 1)


def shieldings_of(
    shell: ClosedShell, tolerance: float, start: SplineFunctions | None
) -> tuple[Array, SplineFunctions]:
    """Return sigma_ab = -d(induced field a) / d(field b), (atoms, 3, 3) in ppm, and a `start`."""
    field = _UniformField(shell)
    solver = Sternheimer(shell, 1, shell.coupling((IMAGINARY,), Oscillation()))
    given = solver.restored(start, tolerance) if start else None
    if start is None:
        solver.adopted(field.shifted_orbitals(), tolerance**2 / 10)
    vectors = solver.solved(field.loads(), 0.0, tolerance, given)
    with shell.equations.stopwatch.phase("currents"):
        currents = field.currents([shell.carried(solver.functions(z)) for z in vectors])
        positions = shell.equations.molecule.positions
        tensors = around_nuclei(shell.equations.grid, positions, currents, _biot_savart)
    return 1e6 * ALPHA_SQUARED * tensors, solver.stored(vectors, tolerance)


def _biot_savart(_atom: int, offsets: Sequence[Array], currents: Array) -> Array:
    """Return the sums of r x j / r^3, (3, fields), for the `currents` j of each field in turn."""
    cube = sum(x**2 for x in offsets) ** -1.5
    moments = np.tensordot([x * cube for x in offsets], currents, ((1, 2, 3),) * 2).reshape(3, 3, 3)
    return np.array([moments[b, :, c] - moments[c, :, b] for _, b, c in _CYCLIC])


class _UniformField:
    """The perturbation (K A . p + p . A K) / 2 with A = B x (r - origin) / 2, for ZORA's K or 1.

    It changes u by i z. Of the six responses z, three are to B along each axis about the molecule's
    centre, and three to a constant A of the size `_lever`, which a shift of the origin adds.
    """

    def __init__(self, shell: ClosedShell) -> None:
        self._shell, equations = shell, shell.equations
        self._grid, positions = equations.grid, equations.molecule.positions
        self._lever = max(np.linalg.norm(positions, axis=1).max() / 2, 0.5)
        self._samplers = [Sampler(equations.spaces.orbitals.space, self._grid, a) for a in range(3)]
        self._slopes = [shell.sampled(shell.carriers.functions, each) for each in self._samplers]
        added = shell.potential.kinetic
        self._factor = None if added is None else 1 + added.factor[0]

    def loads(self) -> Blocks:
        """Return the loads -A . (K grad u + u grad K / 2), (6, 1, carriers, local size)."""
        shell, momenta = self._shell, []
        factor, slopes = (
            1.0 if self._factor is None else self._factor,
            np.zeros((3, shell.rho.size)),
        )
        if self._factor is not None:
            shell.equations.gradient(self._factor, slopes)

        def along(axis: int, size: Array | float) -> ByPatch:
            fields = shell.weighted(-size * factor, self._slopes[axis])
            if self._factor is None:
                return fields
            return _sum(fields, shell.weighted(-size * slopes[axis] / 2, shell.values))

        x = [shell.equations.offsets(axis) / 2 for axis in range(3)]
        momenta += [shell.moments(_sum(along(c, x[b]), along(b, -x[c]))) for _, b, c in _CYCLIC]
        momenta += [shell.moments(along(axis, self._lever)) for axis in range(3)]
        return {s: np.array([loads[s][None] for loads in momenta]) for s in momenta[0]}

    def shifted_orbitals(self) -> LocalOrbitals:
        """Return -A . r u for each constant A, which but for occupied parts is its response."""
        shell, offsets = self._shell, map(self._shell.equations.offsets, range(3))
        each = [shell.potential_loads(-self._lever * x) for x in offsets]
        functions = {s: np.vstack([loads[s] for loads in each], dtype=float) for s in each[0]}
        weights = {s: np.kron(np.eye(3), c) for s, c in shell.carriers.coefficients.items()}
        return LocalOrbitals(shell.subdomains, functions, weights)

    def currents(self, carried: Sequence[Blocks]) -> Array:
        """Return K (2 sum of (u grad z - z grad u) + rho A) by B and axis, (9, local points)."""
        shell, grid, positions = self._shell, self._grid, self._shell.equations.molecule.positions
        responses = [shell.subdomains.by_patch(each) for each in carried]
        origins = {}
        for patch in responses[0]:
            gaps = np.linalg.norm(distances_to(grid.mesh.bounds[patch], positions), axis=1)
            origins[patch] = positions[gaps.round(9).argmin()]
        currents = np.zeros((3, 3, grid.layout.size))
        for a, b, c in _CYCLIC:
            own = {
                p: responses[a][p]
                - (d[b] * responses[3 + c][p] - d[c] * responses[3 + b][p]) / (2 * self._lever)
                for p, d in origins.items()
            }
            values = shell.equations.sampler.patch_fields(own, np.float32)
            for axis, sampler in enumerate(self._samplers):
                slopes = sampler.patch_fields(own, np.float32)
                for slab in grid.layout.slabs:
                    p, current = slab.patch, currents[a, axis, slab.span]
                    current += 2 * np.einsum("ap,ap->p", shell.values[p], slopes[p])
                    current -= 2 * np.einsum("ap,ap->p", self._slopes[axis][p], values[p])
            for slab in grid.layout.slabs:
                x = np.ix_(*map(np.subtract, grid.coordinates(slab), origins[slab.patch]))
                slab.view(currents[a, c])[...] += slab.view(shell.rho[0]) * x[b] / 2
                slab.view(currents[a, b])[...] -= slab.view(shell.rho[0]) * x[c] / 2
        return currents.reshape(9, grid.layout.size) * (1 if self._factor is None else self._factor)


def _sum(first: ByPatch, second: ByPatch) -> ByPatch:
    return {patch: fields + second[patch] for patch, fields in first.items()}
