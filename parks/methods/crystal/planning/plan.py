"""What is settled before a crystal is solved: basis, symmetry, k-points and teams."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import ceil
from typing import Any, TypeVar

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from ase.units import Bohr
from mpi4py import MPI

from parks.errors import InputError
from parks.job.job import Job
from parks.job.options.options import Options
from parks.linalg.dense import PENCIL_COPIES
from parks.methods.crystal.planning.memory import field_bytes, iterated_numbers, unknowns_of
from parks.methods.crystal.planning.sampling import Sampling, choose_sampling
from parks.methods.crystal.sample import sample_size
from parks.muffintin.basis.apw import is_own_opposite
from parks.muffintin.basis.free_atom import FreeAtom, atom_in_sphere
from parks.muffintin.basis.settings import ApwSettings, BasisOverrides, choose_settings
from parks.muffintin.eigensolver import iterates
from parks.muffintin.geometry.kpoints import KPointMesh
from parks.muffintin.geometry.radii import choose_radii, radii_for_moves
from parks.muffintin.geometry.site import LatticeHarmonicsCache
from parks.muffintin.geometry.symmetry import Symmetry
from parks.muffintin.geometry.waves import count_within
from parks.muffintin.kohn_sham import REMEMBERED_BYTES
from parks.numerics import Array
from parks.parallel.failure import map_over_ranks, on_root
from parks.parallel.resources import require_memory
from parks.parallel.teams import Teams
from parks.physics.atom.radial_equation import ALPHA_SQUARED
from parks.physics.atom.shells import correlated_shell, parse_shells
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import Idealisation, idealised
from parks.physics.xc.functional import Functional
from parks.runtime.events import BasisChosen

T = TypeVar("T")

_MANY_ATOMS = 600
_SHARED_SIZE = 700  # a smaller pencil is solved sooner by one rank than by a team
_TEAM_EFFICIENCY = 0.65  # of a rank in a team, against LAPACK on a rank by itself
_PENCIL_BYTES = 2e9  # that one rank should hold at most
# That potential has the density's Laplacian, so the orbitals' kinks at a sphere enter it in first
# order. In a large sphere they shift a gap by up to 1 eV.
_LARGEST_FOR_MBJ, _ENOUGH_FOR_MBJ = 2.3, 1e-5  # bohr; and the precision that the basis needs


@dataclass(frozen=True)
class Kept:
    """What a geometry hands on to the next, so that their energies lie on one smooth surface.

    Checkpoints store these attributes by name.

    Attributes:
        radii: the muffin-tin radii, by symbol.
        lattice: of the k-point mesh, in units of the given cell, once it is settled.
        precision: for which the basis is chosen, if the job's own has not sufficed.
    """

    radii: dict[str, float]
    lattice: list[list[int]] | None = None
    precision: float | None = None


@dataclass(frozen=True)
class CrystalPlan:
    """A crystal's symmetry, basis and k-points, the same on every rank but for the cache `sites`.

    All is for the cell that is solved. `precision` is as in `Kept`.
    """

    idealisation: Idealisation
    sampling: Sampling
    settings: ApwSettings
    precision: float | None = None
    sites: LatticeHarmonicsCache = field(default_factory=dict)

    @property
    def symmetry(self) -> Symmetry:
        """The solved crystal, with the operations that are used."""
        return self.sampling.symmetry

    @property
    def mesh(self) -> KPointMesh:
        """The k-point mesh."""
        return self.sampling.mesh

    @property
    def states(self) -> int:
        """The number of bands to start with: all of any d or f shell, and some to spare."""
        count, numbers = 0.0, self.symmetry.crystal.numbers
        for species in (self.settings.species[number] for number in numbers):
            for shell in species.valence:
                count += shell.size if shell.ell >= 2 else species.atom.filling[shell] / 2
        return (ceil(1.05 * count + 0.5 * len(numbers)) + 4) * self._components

    @cached_property
    def small_settings(self) -> ApwSettings:
        """A small basis, in which meshes are compared and the gap is searched for."""
        return self.settings.reduced()

    @property
    def kept(self) -> Kept:
        """What the next geometry should keep of this plan."""
        lattice = self.sampling.given_lattice.tolist() if self.sampling.settled else None
        return Kept(self.description()["radii"], lattice, self.precision)

    def settled(self, lattice: Array, precision: float | None = None) -> "CrystalPlan":
        """Return the plan with the mesh of this `lattice`, and its basis's `precision` noted."""
        sampling = replace(self.sampling, mesh=self.sampling.mesh_of(lattice), settled=True)
        return replace(self, sampling=sampling, precision=precision or self.precision)

    def at_precision(self, comm: MPI.Comm, job: Job, precision: float) -> "CrystalPlan":
        """Return the plan with the basis for a tighter `precision`, in the same spheres."""
        atoms = {number: species.atom for number, species in self.settings.species.items()}
        settings = _settings(comm, job, self.symmetry.crystal, atoms, precision)
        return replace(self, settings=settings, precision=precision, sites={})

    def announcement(self) -> BasisChosen:
        """Return the event that tells of the symmetry and the basis."""
        chosen = self.settings, self.description(), self.unknowns, self.sampling.solved
        return BasisChosen(self.idealisation, self.symmetry, *chosen)

    @property
    def spins(self) -> int:
        """The number of eigenproblems at a k-point, 1 or 2. Spinors have one."""
        return 1 if self.has_spinors else self.symmetry.crystal.spin_rows

    @property
    def has_spinors(self) -> bool:
        """Whether the orbitals have two components."""
        return self.symmetry.crystal.has_spinors

    @property
    def _components(self) -> int:
        return 1 + self.has_spinors

    @property
    def capacity(self) -> int:
        """The electrons that a state holds."""
        return 2 // (self.spins * self._components)

    @property
    def space_group(self) -> int:
        """The international number of the group that keeps the atoms and their moments."""
        return self.idealisation.group.number if self.idealisation.group else 1

    @property
    def electrons(self) -> float:
        """The number of valence electrons in the cell."""
        crystal = self.symmetry.crystal
        return sum(self.settings.species[z].electrons for z in crystal.numbers) - crystal.charge

    @property
    def unknowns(self) -> int:
        """The size of a typical k-point's basis."""
        return unknowns_of(self.symmetry.crystal, self.settings) * self._components

    @property
    def is_real(self) -> bool:
        """Whether the matrices are real at every k-point of the mesh."""
        real = self.symmetry.partners is not None or bool(is_own_opposite(self.mesh.points).all())
        return real and not self.has_spinors

    def pencil_bytes(self, shared: bool) -> float:
        """Return the bytes that solving a k-point takes, by a `shared` team or by one rank."""
        size, number = self.unknowns, 8 if self.is_real else 16
        if not (shared or iterates(size, self.states, self.is_real)):
            return PENCIL_COPIES * number * size**2
        each = iterated_numbers(self.symmetry.crystal, self.settings, self.states)
        return number * each * self._components

    def team_count(self, ranks: int, tasks: int, fixed_size: int | None) -> int:
        """Return the number of teams: single ranks, unless pencils are large, and few or huge."""
        if fixed_size:
            return max(ranks // fixed_size, 1)
        if self.unknowns < _SHARED_SIZE:
            return ranks

        def duration(teams: int) -> float:
            return ceil(tasks / teams) / max(_TEAM_EFFICIENCY * (ranks // teams), 1)

        most = max(min(tasks, ranks // ceil(self.pencil_bytes(True) / _PENCIL_BYTES)), 1)
        return min(range(most, 0, -1)[: most // 2 + 1], key=duration)

    def teams(self, comm: MPI.Comm, points: int, options: Options, channels: int = 0) -> Teams:
        """Return the teams for so many k-points, of each spin or of `channels`. Collective."""
        tasks = (channels or self.spins) * points
        return Teams(comm, tasks, self.team_count(comm.size, tasks, options.ranks_per_kpoint))

    def require_memory(self, comm: MPI.Comm, options: Options) -> float:
        """Return the bytes needed over all ranks, or raise an InputError. Collective."""
        tasks, ranks = self.spins * len(self.mesh.points), options.ranks or comm.size
        teams = self.team_count(ranks, tasks, options.ranks_per_kpoint)
        pencils = min(tasks, teams) * self.pencil_bytes(teams < ranks)
        rich = replace(self, settings=self.settings.richer())
        samples = min(self.spins * sample_size(len(self.mesh.points)), teams)
        estimate = samples * rich.pencil_bytes(teams < ranks)
        estimate += field_bytes(self.symmetry, rich.settings, teams) / 2
        orbitals = 2 * (8 if self.is_real else 16) * tasks * self.states * self.unknowns
        others = field_bytes(self.symmetry, self.settings, teams)
        others += REMEMBERED_BYTES * min(tasks, teams) * (teams == ranks)
        needed, hint = max(pencils, estimate) + orbitals + others, _hint(self.symmetry.crystal)
        return require_memory(comm, needed, options.max_memory, hint=hint)

    def description(self) -> dict[str, Any]:
        """Return the basis as the options that would fix it."""
        settings = self.settings
        species = {chemical_symbols[z]: kind for z, kind in settings.species.items()}
        radial = (
            ["degree"] if settings.method == "nonconforming" else ["local_lmax", "local_orbitals"]
        )
        names = ["method", "cutoff", "potential_cutoff", "lmax", "density_lmax", *radial]
        chosen = {"precision": self.precision} if self.precision else {}
        return {name: getattr(settings, name) for name in names} | {
            **chosen,
            "radii": {symbol: kind.radius for symbol, kind in species.items()},
            "core": {
                symbol: " ".join(s.name for s in kind.dirac_shells)
                for symbol, kind in species.items()
            },
            "kpts": list(self.sampling.given_shape()),
        }


def make_plan(
    comm: MPI.Comm,
    job: Job,
    crystal: Crystal,
    smallest: float = 1.0,
    *,
    moving: bool = False,
    kept: Kept | None = None,
) -> CrystalPlan:
    """Return a plan that serves down to the volume ratio `smallest`. Collective.

    Args:
        moving: the spheres get room to move.
    """
    options, tightest = job.options, crystal.scaled(smallest)
    fixed = _by_element(crystal, options.radii, "radii")
    if moving or kept:
        last = {atomic_numbers[s]: r for s, r in kept.radii.items()} if kept else None
        radii = radii_for_moves(tightest, fixed, last)
    else:
        radii = choose_radii(tightest, fixed)
    if (functional := Functional(options.xc)).becke_johnson is not None:
        radii = {z: min(radius, _LARGEST_FOR_MBJ) for z, radius in radii.items()} | fixed
    kind = _alpha2(options), functional.uses_tau
    atoms = map_over_ranks(comm, radii, lambda z: atom_in_sphere(z, radii[z], *kind))
    precision = kept.precision if kept else None
    settings = _settings(comm, job, crystal, atoms, precision)
    # The search for symmetry may be long, though it may also find a smaller cell.
    if options.kpts or not options.symmetry or len(crystal.numbers) > _MANY_ATOMS:
        least = 8 * iterated_numbers(crystal, settings, 0)
        require_memory(comm, least, options.max_memory, "at least", _hint(crystal))
    tolerance = options.symmetry_tolerance and options.symmetry_tolerance / Bohr
    ideal = on_root(comm, lambda: idealised(crystal, tolerance))
    used = ideal if options.symmetry else replace(ideal, crystal=crystal)
    lattice = np.array(kept.lattice) if kept and kept.lattice else None
    unfolded = job.command == "bands" and not options.folded
    sampling = on_root(comm, lambda: choose_sampling(used, options, smallest, lattice, unfolded))
    plan = CrystalPlan(ideal, sampling, settings, precision)
    if plan.electrons <= 0:
        raise InputError(f"The charge {crystal.charge:g} leaves no valence electron. Lower it.")
    waves = count_within(plan.symmetry.crystal.scaled(smallest), settings.cutoff)
    if waves * (1 + plan.has_spinors) < 1.5 * plan.states:
        raise InputError(
            f"A cutoff of {settings.cutoff:g} / bohr gives too few plane waves for "
            f"{plan.states} bands. Raise it."
        )
    return plan


def _hint(crystal: Crystal) -> str:
    """Return the cheap way out of a lack of memory, for a molecule in a box."""
    boxed = 'If this is a molecule, remove its cell, or write pbc="F F F" in its extended XYZ.'
    return "" if crystal.periodic.any() else boxed


def _alpha2(options: Options) -> float:
    return 0.0 if options.relativity == "none" else ALPHA_SQUARED


def _settings(
    comm: MPI.Comm,
    job: Job,
    crystal: Crystal,
    atoms: Mapping[int, FreeAtom],
    tighter: float | None,
) -> ApwSettings:
    """Choose the basis for the job's precision, or for a `tighter` one."""
    options, overrides = job.options, _overrides(crystal, job.options)
    functional, precision = Functional(options.xc), min(options.precision, tighter or 1.0)
    if functional.becke_johnson is not None:
        precision = min(precision, max(precision / 10, _ENOUGH_FOR_MBJ))
    given = options.method, _alpha2(options), precision
    # One rank decides, so that rounding cannot give the ranks different bases or groups.
    settings = on_root(comm, lambda: choose_settings(*given, atoms, overrides))
    species = dict(settings.species)
    for number in species.keys() & {atomic_numbers[symbol] for symbol in options.hubbard or ()}:
        if (shell := correlated_shell(number)) in species[number].dirac_shells:
            raise InputError(
                f"The Hubbard term's shell of {chemical_symbols[number]} is in the core. Leave it "
                "out of --core."
            )
        species[number] = replace(species[number], correlated=shell)
    return replace(
        settings,
        species=species,
        magnetic=crystal.moments is not None and options.response_orbitals,
        spin_orbit=crystal.spin_axis is not None,
        tau=functional.needs_tau,
    )


def _by_element(crystal: Crystal, given: Mapping[str, T] | T | None, name: str) -> dict[int, T]:
    """Return an option's values by atomic number; a single value stands for all elements."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return {int(number): given for number in crystal.numbers}
    for symbol in (symbol for symbol in given if symbol not in crystal.symbols):
        raise InputError(
            f"The option {name} names '{symbol}', which {crystal.formula} lacks. Remove it."
        )
    return {atomic_numbers[symbol]: value for symbol, value in given.items()}


def _overrides(crystal: Crystal, options: Options) -> BasisOverrides:
    cores: dict[int, str] = _by_element(crystal, options.core, "core")
    energies: dict[int, Any] = _by_element(crystal, options.linearization, "linearization")
    overrides = {
        override.name: getattr(options, override.name) for override in fields(BasisOverrides)
    }
    overrides["core"] = {number: parse_shells(text) for number, text in cores.items()}
    overrides["linearization"] = {
        z: tuple(np.ravel(values).tolist()) for z, values in energies.items()
    }
    return BasisOverrides(**overrides)
