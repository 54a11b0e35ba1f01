"""A free atom's density and orbitals as tables, for the many points of a molecule's grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from parks.compiled.tables import LOG_STEP, LogTable
from parks.numerics import Array
from parks.physics.atom.radial_equation import solve_shells
from parks.physics.atom.radial_splines import RadialSplines
from parks.physics.atom.shells import Shell, madelung_filling
from parks.physics.atom.solver import solve_atom
from parks.physics.atom.zora import ZoraAtom, radial_splines
from parks.physics.xc.functional import Functional

LEAST_RADIUS = 1e-7
"""The bohr from a nucleus down to which every table holds. A nearer point counts as this far."""

_ROUGHLY = 1e-3  # hartree; the tolerance of an atom that only shapes a basis
_CONFINEMENT = 12.0  # bohr; empty shells feel (r / this)^4 hartree, to stay useful as a guess


@dataclass(frozen=True)
class AtomTables:
    """The spherical, unpolarised LDA atom, as functions of the distance from its nucleus.

    Attributes:
        radii, density: the electrons per bohr^3 on a fine logarithmic grid, in bohr.
        orbitals: R(r) / r^ell, by shell.
        screening_potential: v_H + v_xc there.
        zora: its Hamiltonian, if that is relativistic.
    """

    radii: Array
    density: Array
    orbitals: dict[Shell, LogTable]
    screening_potential: Array
    zora: ZoraAtom | None = None

    @classmethod
    def of(
        cls, number: int, electrons: float, shells: Sequence[Shell], relativistic: bool = False
    ) -> "AtomTables":
        """Solve the atom, filled by Madelung's rule, and tabulate its `shells`. Not collective."""
        zora = ZoraAtom.of(number) if relativistic else None
        occupations = madelung_filling(electrons)
        grid = radial_splines(number) if zora else RadialSplines(number)
        own = zora.hamiltonian(grid.r) if zora else None
        atom = solve_atom(number, [occupations], Functional("lda"), grid, zora=own)
        empty = [shell for shell in shells if shell not in occupations]
        confining = atom.potentials[0] + (grid.r / _CONFINEMENT) ** 4
        states = (
            solve_shells(grid, confining, 0.0, empty, zora=own[1] if own else 1.0) | atom.states[0]
        )
        radii = np.exp(np.arange(np.log(grid.radius), np.log(LEAST_RADIUS / number), -LOG_STEP))[
            ::-1
        ]
        values = (
            np.array([state.coefficients for state in states.values()]) @ grid.values_at(radii).T
        )
        radial = dict(zip(states, values, strict=True))
        density = np.array([occupations.get(shell, 0.0) for shell in states]) @ values**2
        orbitals = {shell: LogTable(radii, radial[shell] / radii**shell.ell) for shell in shells}
        screening = np.interp(
            radii, grid.r, atom.potentials[0] - (own[0] if own else -number / grid.r)
        )
        return cls(radii, density / (4 * np.pi), orbitals, screening, zora)

    def with_functional(
        self, number: int, electrons: float, functional: Functional, growth: float
    ) -> dict[Shell, Array]:
        """Return the `orbitals` at the `radii`, the occupied ones roughly for another `functional`.

        A GGA bends them between the shells, and a meta-GGA sharply, which takes a small `growth`
        of the radial elements.
        """
        found = {shell: table(self.radii) for shell, table in self.orbitals.items()}
        if not (functional.uses_gradient and (filling := madelung_filling(electrons))):
            return found
        grid = radial_splines(number, growth) if self.zora else RadialSplines(number, growth)
        own = self.zora.hamiltonian(grid.r) if self.zora else None
        start = np.interp(grid.r, self.radii, self.screening_potential)
        atom = solve_atom(number, [filling], functional, grid, 0.0, _ROUGHLY, own, start)
        values = grid.values_at(self.radii)
        for shell, state in atom.states[0].items():
            found[shell] = values @ state.coefficients / self.radii**shell.ell
        return found

    def spin_density(self, number: int, moment: float) -> LogTable:
        """Tabulate rho_up - rho_down for a `moment`, in the open shells and then the outermost."""
        filling = reversed(madelung_filling(number).items())
        density, left = np.zeros_like(self.radii), abs(moment)
        for shell, electrons in sorted(filling, key=lambda pair: pair[1] == 2 * pair[0].size):
            left -= (part := min(left, electrons, shell.size))
            density += part * (self.orbitals[shell](self.radii) * self.radii**shell.ell) ** 2
        return LogTable(self.radii, np.sign(moment) * density / (4 * np.pi))

    def screening(self, electrons: float, reach: float, farthest: float) -> tuple[Array, Array]:
        """Return radii up to the `farthest`, and the density, a model of it, and its potential.

        The model is the density faded out within `reach` bohr, plus a Gaussian that brings its
        charge to `electrons`.
        """
        radii, logs = self.radii, np.log(self.radii)

        def running_integral(density: Array, power: int) -> Array:
            return CubicSpline(logs, 4 * np.pi * density * radii**power).antiderivative()(logs)

        fading = np.exp(-((2.3 * radii / reach) ** 4))
        model, gaussian = self.density * fading, np.exp(-(radii**2) / 3) * fading
        lacking = electrons - running_integral(model, 3)[-1]
        model += gaussian * lacking / running_integral(gaussian, 3)[-1]
        # Integrating the table itself keeps density and potential consistent to its accuracy.
        outside = running_integral(model, 2)
        potential = running_integral(model, 3) + radii * (outside[-1] - outside)
        more = radii[-1] * np.exp(np.arange(LOG_STEP, np.log(farthest / radii[-1]) + 0.1, LOG_STEP))
        radii, beyond = np.append(radii, more), (0, len(more))
        densities = np.pad([self.density, model], ((0, 0), beyond))
        return radii, np.vstack([densities, np.pad(potential, beyond, "edge") / radii])
