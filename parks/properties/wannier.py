"""What Wannier90 needs of a crystal's bands: their overlaps, and projections on atomic orbitals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from ase import Atoms
from ase.neighborlist import natural_cutoffs, neighbor_list
from ase.units import Bohr, Hartree

from parks.methods.crystal.converged import ConvergedCrystal
from parks.methods.ground_state import GroundState
from parks.muffintin.basis.k_point import KPointBasis
from parks.muffintin.basis.spinors import with_rows
from parks.muffintin.eigensolver import for_teams, lowest_states
from parks.muffintin.overlaps import BlochOverlaps, BlochStates
from parks.numerics import Array
from parks.parallel.deadline import stop_if_overdue
from parks.parallel.failure import agreed_failure, on_root
from parks.parallel.messages import deliver, total
from parks.parallel.teams import Teams
from parks.properties.findings import Findings
from parks.results.plots.projections import ORBITALS
from parks.results.wannier import WannierInput, neighbours
from parks.runtime.context import Context

_SHARP = 1e-5  # the orbitals' residual
_SPACING = 0.15  # 1/angstrom, of a mesh that is not given
_APART = 0.03  # hartree from a semicore band to the next, for it to be left out
_BONDED = 1.15  # times the sum of two covalent radii
_FROZEN = 0.07  # hartree above the Fermi level
_SEEN = 0.05  # the least singular value of the projections of bands that the orbitals can hold


def wannier_files(context: Context, state: GroundState) -> Findings:
    """Find the overlaps and the projections of each spin, for the solved cell. Collective."""
    converged, options = ConvergedCrystal.of(state), context.job.options
    assert state.bands is not None
    if options.wannier == "occupied" and not context.comm.bcast(state.bands.gap()):
        failure = (
            "The crystal has no gap above its occupied bands. Name shells, as in --wannier Cu=sd."
        )
        return Findings({}, failure=failure)
    plan, writers, warnings = converged.solver.plan, [], []
    lattice = plan.mesh.lattice
    if not (options.kpts or options.kspacing):
        lattice = plan.sampling.at_spacing(_SPACING)
    shape = plan.sampling.diagonal(lattice)
    for spin, suffix in enumerate(("-up", "-down") if plan.spins == 2 else ("",)):
        with context.stopwatch.phase("Wannier90"):
            found, sound = _Bands(converged, spin, shape).for_wannier()
        writers += [] if found is None else [partial(found.save, "wannier" + suffix)]
        warnings += ["The trial orbitals hardly overlap some of the bands. Name other shells."] * (
            not sound
        )
    return Findings({}, warnings, writers=writers)


@dataclass(frozen=True)
class _Shell:
    """The trial orbitals of one l in one atom's sphere, which has so many shells `below` it."""

    atom: int
    ell: int
    below: int


class _Bands:
    """One spin's bands on the whole mesh of a `shape`. Methods are collective."""

    def __init__(self, converged: ConvergedCrystal, spin: int, shape: Array) -> None:
        self._converged, self._spin, self._shape = converged, spin, shape
        self._context, self._cell = converged.context, converged.solver.cell
        self._points = np.indices(tuple(shape)).reshape(3, -1).T
        self._wanted, self._shells = self._context.job.options.wannier, list[_Shell]()
        crystal, semicore = self._cell.crystal, 0
        for atom, symbol in enumerate(crystal.symbols):
            species = self._cell.settings.species[crystal.numbers[atom]]
            semicore += sum(shell.size for shell in species.semicore)
            degrees = {shell.ell for shell in species.valence if shell not in species.semicore}
            if isinstance(self._wanted, Mapping):
                degrees = {"spdf".index(letter) for letter in self._wanted.get(symbol, "")}
            for ell in sorted(degrees):
                below = sum(shell.ell == ell for shell in species.semicore)
                self._shells.append(_Shell(atom, ell, below))
        self._components = 1 + crystal.has_spinors
        self._fermi = converged.solution.state.occupations.fermi_level
        self._skipped = self._context.comm.bcast(self._apart(self._components * semicore))

    def _apart(self, semicore: int) -> int:
        """Return how many of the `semicore` bands lie below a gap, and can be left out."""
        eigenvalues = self._converged.solution.eigenvalues[self._spin]
        gaps = eigenvalues[:, 1:].min(axis=0) - eigenvalues[:, :-1].max(axis=0)
        return int(np.flatnonzero(gaps[:semicore] > _APART).max(initial=-1)) + 1

    def for_wannier(self) -> tuple[WannierInput | None, bool]:
        """Return the files' contents on rank 0, and whether the trial orbitals suit the bands."""
        converged, comm, crystal = self._converged, self._context.comm, self._cell.crystal
        count, labels = converged.full_bands[self._spin], []
        for shell in self._shells:
            names = ORBITALS[shell.ell**2 : (shell.ell + 1) ** 2]
            labels += [f"{crystal.symbols[shell.atom]}{shell.atom + 1} {name}" for name in names]
        if crystal.has_spinors:
            labels = [f"{label} {spin}" for label in labels for spin in ("up", "down")]
        if self._wanted != "occupied":
            count = self._components * ceil(
                (max(count, self._skipped) + len(labels) + 2) / self._components
            )
        steps, shells = on_root(comm, lambda: neighbours(crystal, self._shape))
        eigenvalues, projections, overlaps = self._solved(count, steps)
        if comm.rank:
            return None, comm.bcast(None)
        keywords: dict[str, object] = {"spinors": "true"} if crystal.has_spinors else {}
        if self._wanted == "occupied":
            projections, labels = self._with_bonds(projections, labels)
            chosen = _fewest(projections)
            projections, labels = projections[..., chosen], [labels[i] for i in chosen]
        else:
            keywords |= {"dis_num_iter": 1000} | _frozen_window(
                eigenvalues, projections, self._fermi
            )
        sound = np.linalg.svd(projections, compute_uv=False).min() > _SEEN / 10
        keywords["fermi_energy"] = f"{self._fermi * Hartree:.6f}"
        given = crystal, self._shape, steps, shells, eigenvalues, projections, overlaps
        return WannierInput(*given, keywords, labels), comm.bcast(bool(sound))

    def _with_bonds(self, projections: Array, labels: list[str]) -> tuple[Array, list[str]]:
        """Add for each covalent bond the sum of the sp3 hybrids along it. Not collective."""
        crystal, labels = self._cell.crystal, list(labels)
        by_spin = projections.reshape(*projections.shape[:2], -1, self._components)
        owners = np.array([(x.atom, x.ell) for x in self._shells for _ in range(2 * x.ell + 1)])
        atoms = Atoms(crystal.numbers, crystal.positions * Bohr, cell=crystal.cell * Bohr, pbc=True)

        def hybrid(atom: int, way: Array) -> Array:
            weights = 1.0 * (owners == (atom, 0)).all(axis=1)
            if (p := (owners == (atom, 1)).all(axis=1)).any():
                weights[p] = np.sqrt(3) * np.roll(way, -1) / np.linalg.norm(way)  # y, z and x
            return weights / (np.linalg.norm(weights) or 1.0) @ by_spin

        found, pairs = [projections], neighbor_list("ijDS", atoms, natural_cutoffs(atoms, _BONDED))
        for i, j, way, cells in zip(*pairs, strict=True):
            if (i, 0, 0, 0) < (j, *cells):
                phases = np.exp(-2j * np.pi * self._points / self._shape @ cells)[:, None, None]
                found.append((hybrid(i, way) + phases * hybrid(j, -way)) / np.sqrt(2))
                name = f"bond {atoms.symbols[i]}{i + 1}-{atoms.symbols[j]}{j + 1} in cell {cells}"
                labels += [f"{name} up", f"{name} down"] if crystal.has_spinors else [name]
        return np.concatenate(found, axis=2), labels

    def _solved(self, count: int, steps: Array) -> tuple[Array, Array, Array]:
        """Return on rank 0 the eigenvalues, projections and overlaps of the bands up to `count`."""
        comm, cell, points, shape = self._context.comm, self._cell, self._points, self._shape
        plan, rows = self._converged.solver.plan, self._converged.solution.potential.spins
        vectors, apw = steps / shape @ cell.crystal.reciprocal, cell.basis().as_complex()
        longest = np.linalg.norm(vectors, axis=1).max()
        overlaps = BlochOverlaps(cell, rows[self._spin].augmentations, longest)
        most = plan.team_count(comm.size, len(points), self._context.job.options.ranks_per_kpoint)
        # In teams of one size, like ranks hold like parts of any k-point.
        number = max(n for n in range(1, most + 1) if comm.size % n == 0)
        own: dict[int, tuple[KPointBasis, BlochStates]] = {}
        found: dict[int, tuple[Array, Array, list[Array]]] = {}
        with Teams(comm, len(points), number) as teams:
            operators = [for_teams(row.operator, apw, teams) for row in rows]
            with agreed_failure(comm):
                for k in teams.mine:
                    stop_if_overdue(teams.team)
                    bare = KPointBasis(apw, teams, points[k] / shape, operators[self._spin])
                    basis = with_rows(bare.in_basis(apw), operators)
                    eigenvalues, orbitals = lowest_states(basis, np.full(count, _SHARP))
                    own[k] = bare, (states := BlochStates.of(basis, orbitals[self._skipped :]))
                    found[k] = eigenvalues[self._skipped :], self._projections(bare, states), []
            for step, vector in zip(steps, vectors, strict=True):
                behind = np.ravel_multi_index(tuple((points - step).T), tuple(shape), mode="wrap")
                takers = behind % number * teams.team.size + teams.team.rank
                arrived = deliver(comm, ((behind[k], x, [takers[k]]) for k, (_, x) in own.items()))
                for k, (bare, states) in own.items():
                    found[k][2].append(overlaps.between(bare, states, arrived[k], vector))
                overlaps.forget()
            led = found.items() if teams.team.rank == 0 else ()
        everything = deliver(comm, ((k, x, [0]) for k, x in led))
        parts = (np.array([everything[k][i] for k in sorted(everything)]) for i in range(3))
        return next(parts), next(parts), next(parts)

    def _projections(self, basis: KPointBasis, states: BlochStates) -> Array:
        """Return the <band|trial orbital>, (bands, orbitals). Collective over the basis's team."""
        inside = {
            site.atom: (site, x)
            for site, x in zip(basis.sites[basis.own], states.inside, strict=True)
        }
        crystal, columns = self._cell.crystal, []
        for shell in self._shells:
            amplitudes = np.zeros((2 * shell.ell + 1, len(states.held)), complex)
            if shell.atom in inside:
                site, coefficients = inside[shell.atom]
                sphere = basis.operator.spheres[site.first]
                radial = np.linalg.eigh(sphere.channels[shell.ell])[1][:, shell.below]
                matching = sphere.matching[sphere.degrees == shell.ell]
                at_surface = np.linalg.pinv(matching)[0] @ radial[: len(matching)]
                rows = coefficients[sphere.rows(shell.ell)]
                local = np.tensordot(radial * np.copysign(1, at_surface), rows, 1)
                phase = np.exp(1j * states.kpoint @ crystal.positions[shell.atom])
                amplitudes = phase * self._cell.frames.of_degree(shell.atom, shell.ell).T @ local
            columns.append(amplitudes.reshape(-1, states.count).conj())
        return total(basis.team, np.vstack(columns).view(float)).view(complex).T


def _fewest(projections: Array) -> list[int]:
    """Return as many orbitals as there are bands: in turn, the one that adds most everywhere."""
    left, chosen = projections.copy(), []
    for _ in range(projections.shape[1]):
        sizes = np.linalg.norm(left, axis=1)
        chosen.append(best := int(np.log(sizes + 1e-6).mean(axis=0).round(4).argmax()))
        unit = left[..., [best]] / (sizes[:, best, None, None] + 1e-30)
        left -= unit * (unit.conj() * left).sum(axis=1, keepdims=True)
    return sorted(chosen)


def _frozen_window(eigenvalues: Array, projections: Array, fermi: float) -> dict[str, str]:
    """Return the widest window, up to just above the Fermi level, whose bands the orbitals hold."""
    top = fermi + _FROZEN
    for bottom in np.arange(eigenvalues.min() - 0.01, fermi, 0.02):
        inside = (
            own[(bottom < e) & (e < top)] for e, own in zip(eigenvalues, projections, strict=True)
        )
        sizes = (np.linalg.eigvalsh(own @ own.conj().T).min(initial=1) for own in inside)
        if min(sizes) > _SEEN**2:
            return {
                "dis_froz_min": f"{bottom * Hartree:.4f}",
                "dis_froz_max": f"{top * Hartree:.4f}",
            }
    return {}
