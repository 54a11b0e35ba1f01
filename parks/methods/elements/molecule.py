"""A molecule on one mesh of tetrahedra. Every method is collective."""

from contextlib import closing
from dataclasses import replace
from functools import partial

from parks.errors import InputError
from parks.linalg.two_scale import corrected
from parks.methods.elements.system import ElementSolution
from parks.methods.ground_state import GroundState
from parks.numerics import Array
from parks.physics.atom.tables import AtomTables
from parks.physics.energy.density import Density, Orbitals
from parks.physics.energy.total import TotalEnergy
from parks.physics.systems.molecule import Molecule
from parks.physics.systems.nuclei import box_around
from parks.physics.xc.functional import Functional
from parks.runtime.context import Context
from parks.runtime.scf_driver import ScfDriver
from parks.scf.atomic_start import atomic_start, choose_shells, solve_atoms
from parks.scf.criteria import START_WINDOW
from parks.scf.loop import ScfStart
from parks.scf.occupations import (
    FixedSpinOccupations,
    Occupations,
    homo_energy,
    occupied,
    shares_electrons,
)
from parks.tetrahedra.kohn_sham import KohnShamElements
from parks.tetrahedra.operators import ElementOperators
from parks.tetrahedra.space import LinearElements

_VACUUM = 10.0  # bohr
_UNSOLVED = 1e30  # a tolerance that keeps the Hartree potential at hand


class ElementMolecule:
    """A molecule with a local functional, as an `ElementSystem`."""

    def __init__(self, context: Context, molecule: Molecule) -> None:
        options = context.job.options
        self._context, self._molecule, self._functional = context, molecule, Functional(options.xc)
        if self._functional.uses_gradient:
            raise InputError(
                f"Linear elements are too rough for the GGA '{options.xc}'. Use --xc lda or "
                "xalpha:0.7, or the method dg-iga."
            )
        self._added_terms = options.terms("molecule")
        self._vacuum = options.vacuum or _VACUUM
        self.box = box_around(molecule.positions, self._vacuum)
        self.centres, self.lengths = molecule.positions, 1 / molecule.numbers
        self._filling = FixedSpinOccupations(molecule.electrons, options.smearing)
        filled = [self._filling.filled_orbitals(spin) for spin in range(len(molecule.electrons))]
        self.atoms, self.states = len(molecule.numbers), sum(filled)
        self._shells = choose_shells(molecule, max(filled))
        self._atoms: dict[int, AtomTables] = {}

    def operators(self, space: LinearElements, once: bool) -> ElementOperators:
        nuclei = zip(self.centres, self._molecule.numbers, strict=True)
        shift = None if once else float(self._molecule.numbers.max()) / 3
        return ElementOperators(space, 0.5, [(x, float(z), 1.0) for x, z in nuclei], shift)

    def _problem(
        self, operators: ElementOperators, start: ElementSolution | None
    ) -> KohnShamElements:
        self._atoms = self._atoms or solve_atoms(operators.comm, self._molecule, self._shells)
        return KohnShamElements(
            self._molecule,
            TotalEnergy.of_molecule(self._functional, self._added_terms),
            self._atoms,
            operators,
            self._context.stopwatch,
            self._vacuum,
            start.hartree if start else None,
        )

    def solve(
        self, operators: ElementOperators, start: ElementSolution | None, residual: float
    ) -> ElementSolution:
        options, stopwatch = self._context.job.options, self._context.stopwatch
        with stopwatch.phase("potential"):
            problem = self._problem(operators, start)
            if start is None:
                first = atomic_start(problem, self._filling)
            else:
                density = problem.density(start.orbitals, start.weights)
                first = ScfStart(density, start.orbitals, start.weights, 0.03)
            tolerance = options.scf_tolerance or residual**2
            driver = ScfDriver(self._context)
            state = driver.run(problem, self._filling, first, tolerance).state
            counts = [
                self._filling.states_within(e, s, START_WINDOW)
                for s, e in enumerate(state.eigenvalues)
            ]
            orbitals = [block[:n] for block, n in zip(state.orbitals, counts, strict=True)]
            numbers = [f[:n] for f, n in zip(state.occupations.numbers, counts, strict=True)]
            solution = self._solution(
                problem, operators, orbitals, self._filling.with_entropy(numbers)
            )
        advice = "try --smearing 0.01, or use the method dg-iga"
        failure = None if state.converged else driver.failure(state, advice)
        ground_state = replace(solution.state, iterations=driver.steps, failure=failure)
        ground_state = ground_state.adding(scf_residual=state.residual)
        return replace(solution, state=ground_state, algebraic_error=state.residual**2)

    def correct(
        self, operators: ElementOperators, start: ElementSolution, kind: str
    ) -> ElementSolution:
        """Follow Section 4.1 of Gong et al., in the coarse mesh's self-consistent potential."""
        problem, orbitals, numbers, unsolved = self._problem(operators, start), [], [], 0.0
        potential = problem.potential(problem.density(start.orbitals, start.weights), _UNSOLVED)
        for field, block, weights in zip(
            potential.values, start.orbitals, start.weights, strict=True
        ):
            orbitals.append(block[weights > 0])
            numbers.append(weights[weights > 0])
            if len(numbers[-1]):
                with closing(operators.pencil(field)) as pencil:
                    solve = partial(operators.correction, kind, field)
                    pairs = corrected(pencil, orbitals[-1], solve)
                orbitals[-1], unsolved = pairs.vectors, unsolved + numbers[-1] @ pairs.norms**2
        solution = self._solution(problem, operators, orbitals, self._filling.with_entropy(numbers))
        return replace(solution, algebraic_error=float(unsolved))

    def _solution(
        self,
        problem: KohnShamElements,
        operators: ElementOperators,
        orbitals: list[Array],
        occupations: Occupations,
    ) -> ElementSolution:
        """Evaluate the orbitals' own energy, which errs like their error's square, and eigenvalues.

        The eigenvalues are those of (4.5) in Gong et al.
        """
        space, numbers = operators.space, occupations.numbers
        filled = Orbitals(orbitals, numbers)
        density = Density(problem.density(orbitals, numbers), filled)
        potential, eigenvalues = problem.evaluate(density, 2e-4), []
        spins = zip(potential.values, orbitals, problem.core_energies(filled), strict=True)
        for field, block, core in spins:
            screening = [space.integral(field * space.values(u) ** 2) for u in block]
            eigenvalues.append(core.sum(axis=0) + screening)
        terms = potential.energies | {"entropy": occupations.entropy_term}
        molecule, homo = self._molecule, homo_energy(eigenvalues, numbers)
        warnings = [w for t in self._added_terms for w in t.warnings(molecule, self.box, homo)]
        options = self._context.job.options
        if shares_electrons(numbers) and not (options.unpolarized or options.smearing):
            warnings.append(
                "Degenerate orbitals share their electrons. One determinant or another spin may be "
                "lower, and only the methods on patches, such as dg-iga, look for those."
            )
        state = GroundState(
            energy=sum(terms.values()),
            eigenvalues=occupied(eigenvalues, eigenvalues, numbers),
            occupations=occupied(numbers, eigenvalues, numbers),
            warnings=warnings,
            iterations=1,
            unknowns=space.unknowns,
        ).adding(
            energy_terms=terms,
            smearing=self._filling.smearing,
            vacuum=self._vacuum,
            multiplicity=problem.molecule.multiplicity,
            dipole=problem.dipole(density),
        )
        return ElementSolution(orbitals, numbers, state, 0.0, problem.rest)

    def combine(self, errors: Array) -> float:
        return float(errors.sum())
