"""A model problem in augmented plane waves, as a `Method`: its bases grow until they agree."""

from dataclasses import asdict
from math import ceil

import numpy as np

from parks.errors import InputError, ParksError
from parks.linalg.dense import PENCIL_COPIES
from parks.methods.base import Method, Preview
from parks.methods.ground_state import ErrorEstimate, GroundState
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.eigensolver import lowest_eigenvalues
from parks.muffintin.geometry.waves import count_within
from parks.muffintin.models.augmented import ModelBasis, ModelOperators, largest_radius, lattice_of
from parks.numerics import Array
from parks.parallel.failure import agreed_failure
from parks.parallel.resources import require_memory
from parks.parallel.teams import Teams
from parks.physics.systems.model import Model
from parks.runtime.phrases import basis_row

_REFINEMENTS = 7
_MOST_WAVES = 6000  # in a basis that the user has not asked for
_SHARED_WAVES = 1500
_MAX_TRACING_STEPS = 30
_OVERRIDES = "cutoff", "lmax", "degree", "local_orbitals", "linearization"


class WaveModelMethod(Method[Model]):
    """The methods `nonconforming`, `apw`, `lapw`, `apw+lo` and `planewave` for a model problem.

    Eigenvalues are kept in the units of `ModelOperators` until the end.
    """

    def _plan(self) -> float:
        """List the bases to try: just one, if an option fixes the cutoff."""
        if need := self.system.unmet_by_plane_waves():
            raise InputError(
                f"The augmented plane waves need {need}. Use the method dg-iga or hp-dg, or see "
                "jobs/papers/apw-1.toml."
            )
        options, model, lattice = self.options, self.system, lattice_of(self.system)
        self._bases: list[ModelBasis] = []
        if any(isinstance(value, dict | list) for value in (options.radii, options.linearization)):
            raise InputError("A model has no elements. Give radii and linearization as one number.")
        radius = 0.0
        if options.method != "planewave":
            limit = largest_radius(model)
            radius = options.radii if isinstance(options.radii, float) else round(0.7 * limit, 3)
            if radius > limit:
                raise InputError(
                    f"A sphere of radius {radius:g} overlaps another, or the potential in it is "
                    f"not spherical. The largest legal radius is {limit:g}."
                )
        length = radius or lattice.volume ** (1 / 3) / 3
        for step in range(_REFINEMENTS):
            cutoff = options.cutoff or (6 + 1.5 * step) / length
            if step and (options.cutoff or count_within(lattice, cutoff) > _MOST_WAVES):
                break
            late = 3 if options.cutoff else step
            rule = {
                "lmax": min(ceil(cutoff * radius) + 1, 20),
                "degree": self._degree(late, radius),
                "local_orbitals": late,
            }
            fixed = {key: value for key in rule if (value := getattr(options, key)) is not None}
            self._bases.append(ModelBasis(options.method, cutoff, radius, **rule | fixed))
        if count_within(lattice, self._bases[0].cutoff) < 2 * model.states + 4:
            raise InputError(
                f"The cutoff gives too few plane waves for {model.states} states. Set a higher one."
            )
        size = count_within(lattice, self._bases[-1].cutoff) + 800 * len(model.wells)
        return require_memory(self.context.comm, PENCIL_COPIES * 16 * size**2, options.max_memory)

    def _degree(self, step: int, radius: float) -> int:
        """Return the degree of the radial functions in the basis of this number."""
        return 8 + 2 * step

    def preview(self) -> Preview:
        """Show the richest basis that may be tried, counting its plane waves alone."""
        waves = round(count_within(lattice_of(self.system), self._bases[-1].cutoff))
        layout = {"rows_per_rank": ceil(waves / self.context.ranks)}
        return Preview(waves, asdict(self._bases[-1]), layout)

    def _solve(self, system: Model, guess: object, energy_only: bool) -> GroundState:
        """Solve one basis after another; the last change is the error estimate."""
        options, model = self.options, self.system
        eigenvalues, change, self._solves, self._unknowns = None, None, 0, 0
        for basis in self._bases:
            previous, eigenvalues = eigenvalues, self._eigenvalues(basis, eigenvalues)
            reported = 2 * model.kinetic * eigenvalues + model.offset
            if previous is not None:
                change = 2 * model.kinetic * float(np.abs(eigenvalues - previous).max())
            row = basis_row(f"{basis.cutoff:8.4g}", self._unknowns, reported[0], change)
            self.context.report_solved(row)
            if change is not None and change < options.precision:
                break
        failure = None
        if not options.cutoff and not (change is not None and change < options.precision):
            failure = (
                f"The eigenvalues have not converged with {self._unknowns:,} unknowns"
                + (f" (last change {change:.1e})" if change else "")
                + ". Loosen --precision, choose another --method, or set --cutoff yourself."
            )
        fixed = any(getattr(options, name) is not None for name in _OVERRIDES)
        description = asdict(basis)
        # Plane waves converge too slowly for the last change to bound the error.
        bounded = not fixed and options.method != "planewave"
        return GroundState(
            energy=float(reported[0]),
            eigenvalues=[reported],
            estimate=ErrorEstimate(change) if bounded and change is not None else None,
            failure=failure,
            iterations=self._solves,
            unknowns=self._unknowns,
            basis={"radii": description.pop("radius")} | description,
        )

    def _eigenvalues(self, basis: ModelBasis, guess: Array | None) -> Array:
        model, fixed = self.system, self.options.linearization
        with self.context.stopwatch.phase("set-up"):
            operators = ModelOperators(model, basis)
        if isinstance(fixed, float):
            return self._at(operators, basis, (fixed - model.offset) / (2 * model.kinetic))
        if basis.method in ("planewave", "nonconforming"):
            return self._at(operators, basis, 0.0)
        if guess is None:
            guess = self._at(operators, basis, 0.0)
            guess = self._at(operators, basis, (guess[0] + guess[-1]) / 2)
        if basis.method != "apw":
            return self._at(operators, basis, (guess[0] + guess[-1]) / 2)
        return self._trace_roots(operators, basis, guess)

    def _trace_roots(self, operators: ModelOperators, basis: ModelBasis, guess: Array) -> Array:
        """Solve e_j(E) = E for each j.

        The eigenvalue e_j is least at its root, so E <- e_j(E) converges like Newton's method.
        The modes up to E are in the basis, so no asymptote can hide a root or fake one.
        """
        roots, tolerance = [], 0.1 * np.sqrt(min(self.options.precision, 1e-8))
        eigenvalues, energy = guess, np.inf
        for state in range(len(guess)):
            for _ in range(_MAX_TRACING_STEPS):
                if abs(eigenvalues[state] - energy) < tolerance:
                    break
                energy = eigenvalues[state]
                eigenvalues = self._at(operators, basis, energy)
            else:
                raise ParksError(
                    f"Root tracing does not find eigenvalue {state + 1}. Try another radius."
                )
            roots.append(eigenvalues[state])
        return np.array(roots)

    def _at(self, operators: ModelOperators, basis: ModelBasis, energy: float) -> Array:
        """Return the eigenvalues with the radial functions of one energy."""
        comm, stopwatch, count = self.context.comm, self.context.stopwatch, self.system.states
        large = count_within(lattice_of(self.system), basis.cutoff) > _SHARED_WAVES
        size = self.options.ranks_per_kpoint or (comm.size if large else 1)
        operator, gamma, eigenvalues = operators.at(energy), np.zeros(3), []
        self._solves += 1
        self._unknowns = operators.basis.size(gamma, operator)
        tolerances = np.full(count, 0.05 * np.sqrt(self.options.precision))
        with Teams(comm, 1, max(comm.size // size, 1)) as teams:
            with agreed_failure(comm), stopwatch.phase("eigensolver"):
                for _ in teams.mine:
                    shared = KPointBasis(operators.basis, teams, gamma, operator)
                    eigenvalues.append(lowest_eigenvalues(shared, tolerances))
            return teams.gather(eigenvalues)[0]
