"""The lines of the log that only a crystal has."""

from collections.abc import Iterator

import numpy as np
from ase.data import chemical_symbols
from ase.units import Bohr, GPa, Hartree

from parks.cli.log.phrases import atom_symbols, geometry_lines, vector_lines
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.results.result import Result
from parks.runtime.events import BasisChosen, KPointsChosen
from parks.runtime.phrases import count, moments_phrase, order_phrase

_GPA = Hartree / Bohr**3 / GPa
_SOURCES = {"basis": "the basis", "kpoints": "the k mesh", "vacuum": "the vacuum"}


def system_lines(crystal: Crystal, relativity: str, origin: str) -> Iterator[str]:
    """Yield the crystal that was read, with its electrons and its relativity."""
    spin = "unpolarised"
    if crystal.spin_is_free:
        spin = "in the lowest magnetic order" + ", if any" * (crystal.moments is None)
    elif crystal.spin_rows > 2:
        spin = "non-collinear spin"
    elif crystal.moments is not None:
        spin = f"collinear spin, as {order_phrase(crystal.moments.tolist())}"
    yield f"Crystal     {crystal.formula}, {crystal.volume * Bohr**3:.5f} angstrom^3{origin}"
    if crystal.open_axes:
        axes = " and ".join("abc"[axis] for axis in crystal.open_axes)
        what = ("a slab", "a wire", "a molecule in a box")[len(crystal.open_axes) - 1]
        corrected = "with" if crystal.dipole_correction else "without"
        yield f"Vacuum      across {axes}: {what}, {corrected} the dipole correction"
    charge = f"charge {crystal.charge:g}, " * bool(crystal.charge)
    yield f"Electrons   {crystal.numbers.sum() - crystal.charge:g}, {charge}{spin}"
    if crystal.spin_axis is not None:
        along = f", with any moments along {_direction(crystal.spin_axis)}"
        yield "Spin-orbit  coupling in the density and the energy" + along * (crystal.spin_rows < 4)
    scale = "; the energy is on the molecules' scale" * (relativity == "auto")
    yield "Relativity  " + (
        "none" if relativity == "none" else f"scalar in the valence, Dirac in the core{scale}"
    )


def _direction(vector: Array | list[float]) -> str:
    return f"({', '.join(f'{x + 0.0:.3g}' for x in np.round(vector, 3))})"


def cell_lines(crystal: Crystal) -> Iterator[str]:
    """Yield the lattice vectors in angstrom, to stand below the positions."""
    for name, vector in zip("abc", crystal.cell * Bohr, strict=True):
        yield _row(name, vector)


def _row(name: str, vector: Array) -> str:
    return f"  {name:>7}" + "".join(f"{x:12.6f}" for x in vector)


def basis_lines(event: BasisChosen) -> Iterator[str]:
    """Yield the symmetry and the basis, under the names of the options that would fix them."""
    symmetry, settings, chosen = event.symmetry, event.settings, event.options
    centre = "without" if symmetry.partners is None else "with"
    operations = count(len(symmetry.rotations), "operation")
    functions = count(event.unknowns, "function")
    rkmax = settings.cutoff * min(species.radius for species in settings.species.values())
    yield ""
    ideal = event.idealisation
    if ideal.group is not None:
        shift = ideal.shift * Bohr if len(symmetry.rotations) > 1 else 0.0
        group = f"{ideal.group.name}, number {ideal.group.number}"
        yield f"Space group {group}; the largest shift to make it exact is {shift:.1e} angstrom"
    if ideal.nearly is not None:
        name, tolerance = ideal.nearly[0], 1.1 * ideal.nearly[1] * Bohr
        yield f"            nearly {name}; to have that, use --symmetry-tolerance {tolerance:.2g}"
    if not event.solved.is_given:
        atoms = count(len(event.solved.crystal.numbers), "atom")
        yield f"Solved      in the reduced primitive cell of {atoms}; results are for the given one"
    yield f"Symmetry    {symmetry.name}, {operations}, {centre} inversion"
    yield f"Basis       {settings.method}, RKmax {rkmax:.2f}, about {functions} per k-point"
    yield "            " + ", ".join(
        f"{k} {v:g}" for k, v in chosen.items() if isinstance(v, float | int)
    )
    yield f"  {'':4}{'radius':>7}{'leakage':>9}  core | valence (semicore in brackets)"
    for number, species in settings.species.items():
        symbol, leakage = chemical_symbols[number], sum(map(species.atom.leakage, species.core))
        shells = [f"({s.name})" if s in species.semicore else s.name for s in species.valence]
        split = f"{' '.join(s.name for s in species.core) or 'none'} | {' '.join(shells)}"
        if species.leaky:
            split += f"; {' '.join(s.name for s in species.leaky)} with the core's relativity"
        yield f"  {symbol:<4}{species.radius:7.3f}{leakage:9.0e}  {split}"


def mesh_lines(event: KPointsChosen) -> Iterator[str]:
    """Yield the k-point mesh, and the teams of ranks that share it."""
    yield ""
    yield (
        f"k-points    {event.mesh}, "
        f"{count(event.bands, 'band')}, on {count(event.teams, 'team')} of ranks"
    )
    if event.typical:
        yield "            That mesh is only typical. The run chooses one, much finer for a metal."


def eigenvalue_lines(result: Result) -> Iterator[str]:
    """Yield the linearisation energies, and any volumes, geometry, stress and frequencies."""
    assert result.basis is not None
    yield "\nLinearisation energies for l = 0, 1, ..., Ha"
    for symbol, energies in result.basis["linearization"].items():
        yield f"  {symbol:<4}" + "".join(f"{energy:9.4f}" for energy in energies)
    if len(result.magnetic_orders or ()) > 1:
        yield "\nOrders tried in a cheap basis, in Ha above the chosen one"
        for order in result.magnetic_orders or ():
            ended = f", to {moments_phrase(order['moments'], '.2f')}" * bool(order["start"])
            phrase = order_phrase(order["start"]) + ended + "  chosen" * order["chosen"]
            yield f"  {order['energy']:10.5f} +- {order['error']:.0e}  {phrase}"
    yield from _hubbard_lines(result)
    yield from _moment_lines(result)
    if result.volumes and result.energies:
        yield f"\n  {'angstrom^3':>12} {'energy, Ha':>18}"
        for volume, energy in zip(result.volumes, result.energies, strict=True):
            yield f"  {volume:12.5f} {energy:18.9f}"
    yield from geometry_lines(result)
    if result.stress:
        yield f"\nStress, GPa; the pressure is {-np.trace(result.stress) / 3 * _GPA:.4f}"
        yield from (_row("", np.multiply(row, _GPA)) for row in result.stress)
    if result.cell:
        yield "\nLattice vectors, angstrom"
        yield from map(_row, "abc", np.multiply(result.cell, Bohr))
    yield from _dielectric_lines(result)
    for title, frequencies in (
        ("Frequencies at Gamma, 1/cm; imaginary ones are negative", result.frequencies or []),
        (
            "The same for long waves along x, with the longitudinal modes",
            result.lo_frequencies or [],
        ),
    ):
        yield from [f"\n{title}"] * bool(frequencies)
        for start in range(0, len(frequencies), 6):
            yield "  " + "".join(f"{x:12.2f}" for x in frequencies[start : start + 6])


def _hubbard_lines(result: Result) -> Iterator[str]:
    if len(result.occupation_trials or ()) > 1:
        yield "\nStarts of the Hubbard term's shells, in Ha above the chosen one"
        for number, trial in enumerate(result.occupation_trials or ()):
            name = f"filling {number}" if number else "spherical"
            if trial["moments"] != (result.occupation_trials or [])[0]["moments"]:
                name = f"the lowest filling, in {order_phrase(trial['moments'])}"
            name += "  chosen" * trial["chosen"]
            yield f"  {trial['energy']:10.5f} +- {trial['error']:.0e}  {name}"
    if result.occupation_matrices:
        yield "\nEigenvalues of the occupation matrices, for spin up | down"
        symbols = atom_symbols(result, len(result.occupation_matrices))
        for number, (symbol, spins) in enumerate(
            zip(symbols, result.occupation_matrices, strict=True), 1
        ):
            each = (" ".join(f"{x:.3f}" for x in np.linalg.eigvalsh(spin)) for spin in spins)
            yield from [f"  {number:4d} {symbol:<2}  {' | '.join(each)}"] * bool(spins)


def _moment_lines(result: Result) -> Iterator[str]:
    for name, moments in ("Spin", result.magnetic_moments), ("Orbital", result.orbital_moments):
        if moments and np.ndim(moments) == 2 and result.magnetic_moments:
            yield f"\n{name} moments in the spheres"
            symbols = atom_symbols(result, len(moments))
            yield from vector_lines(symbols, np.array(moments), "Bohr magnetons")
    if (found := result.anisotropy) is not None:
        yield "\nEnergy by the moments' axis, in meV per cell above the easy one"
        for axis, energy in zip(found["axes"], found["energies"], strict=True):
            yield f"  {1e3 * energy * Hartree:10.4f}  {_direction(axis)}"
        yield f"  The k mesh may shift these by {1e3 * found['error'] * Hartree:.2g} meV."


def _dielectric_lines(result: Result) -> Iterator[str]:
    if result.dielectric_tensor is None or result.born_charges is None:
        return
    yield f"\nDielectric tensor with clamped ions, +- {result.dielectric_tensor_error:.2g}"
    yield from (_row("", row) for row in np.round(result.dielectric_tensor, 4) + 0.0)
    yield f"\nBorn charges, +- {result.born_charges_error:.2g}; a row is one component of the field"
    for number, (symbol, tensor) in enumerate(
        zip(result.job["symbols"], result.born_charges, strict=True), 1
    ):
        yield from map(_row, [f"{number} {symbol:<2}", "", ""], np.round(tensor, 4) + 0.0)


def summary_lines(result: Result) -> Iterator[str]:
    """Yield the Fermi level, the gap, the moments, the error and any fit."""
    gap, where = "no gap", "the meshes and the path" if result.bands else "this mesh"
    if result.band_gap is not None:
        gap = f"gap {result.band_gap * Hartree:.3f} eV" + f" on {where}" * (not result.band_edges)
    yield f"Fermi level {result.fermi_level:.6f} Ha, {gap}"
    relativity = result.relativity or {}
    if relativity.get("spin_orbit_in_gap") and not relativity["spin_orbit_in_energy"]:
        axis = ", for a magnetisation along z" * (result.magnetic_moment is not None)
        where, others = "the gap and the bands", "the eigenvalues or the energy"
        if relativity["spin_orbit_in_levels"]:
            where, others = "the eigenvalues and the gap", "the energy"
        yield f"Spin-orbit  in {where}{axis}; not in {others}"
    if result.band_edges and result.band_gap is not None:
        top, bottom = (
            ", ".join(f"{x + 0.0:.3g}" for x in np.round(edge["kpoint"], 3))
            for edge in map(result.band_edges.__getitem__, ("valence", "conduction"))
        )
        yield f"Band edges  valence at k = ({top}), conduction at ({bottom})"
        if not result.band_edges["complete"]:
            yield "            Their search was cut short for its cost, so the gap may be smaller."
    if result.work_functions:
        lower, upper = np.multiply(result.work_functions, Hartree)
        yield f"Work function {upper:.3f} eV on the upper face, {lower:.3f} eV on the lower"
    if result.magnetic_moments is not None:
        sizes = (np.linalg.norm(x) if np.ndim(x) else x for x in result.magnetic_moments)
        spheres = " ".join(f"{moment:.3f}" for moment in sizes)
        moment = f"{result.magnetic_moment:.4f} Bohr magnetons per cell"
        yield f"Moment      {moment}; in the spheres {spheres}"
    if result.error_estimate is not None and result.atomization is None:
        error, terms = f"{result.error_estimate:.1e} Ha", result.error_terms or {}
        parts = ", ".join(f"{size:.1e} from {_SOURCES[name]}" for name, size in terms.items())
        sources = f": {parts}" if len(terms) > 1 else " from the basis"
        given = not result.job.get("mesh_by_precision")
        yield f"Error       about {error}{sources}." + " This leaves out the k mesh." * given
    if result.v0 is not None:
        moduli = f"B0 {result.b0:.3f} GPa, B1 {result.b1:.4f}"
        yield f"Fit         V0 {result.v0:.5f} angstrom^3, {moduli}"
    if result.v0_error is not None:
        bars = f"V0 by up to {result.v0_error:.2g} angstrom^3, and B0 by {result.b0_error:.2g} GPa"
        yield f"            The basis and the k mesh may shift {bars}."


def elastic_lines(result: Result) -> Iterator[str]:
    """Yield any elastic constants, and a stable polycrystal's moduli."""
    if result.elastic_constants is None or result.elastic is None:
        return
    yield "\nElastic constants in GPa, in the order xx yy zz yz xz xy"
    for row in np.round(result.elastic_constants, 1) + 0.0:
        yield "".join(f"{x:10.1f}" for x in row)
    if result.elastic["stable"]:
        yield (
            "\nModuli      bulk {bulk_modulus:.1f}, shear {shear_modulus:.1f}, Young's "
            "{young_modulus:.1f} GPa; Poisson's ratio {poisson_ratio:.3f}"
        ).format(**result.elastic)
