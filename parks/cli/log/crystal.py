"""The lines of the log that only a crystal has."""

from collections.abc import Iterator

import numpy as np
from ase.data import chemical_symbols
from ase.units import Bohr, GPa, Hartree

from parks.cli.log.phrases import geometry_lines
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
    scale = "; the energy is on the molecules' scale" * (relativity == "auto")
    yield "Relativity  " + (
        "none" if relativity == "none" else f"scalar in the valence, Dirac in the core{scale}"
    )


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
    if result.frequencies:
        yield "\nFrequencies at Gamma, 1/cm; imaginary ones are negative"
        for start in range(0, len(result.frequencies), 6):
            yield "  " + "".join(f"{x:12.2f}" for x in result.frequencies[start : start + 6])


def summary_lines(result: Result) -> Iterator[str]:
    """Yield the Fermi level, the gap, the moments, the error and any fit."""
    gap, where = "no gap", "the meshes and the path" if result.bands else "this mesh"
    if result.band_gap is not None:
        gap = f"gap {result.band_gap * Hartree:.3f} eV" + f" on {where}" * (not result.band_edges)
    yield f"Fermi level {result.fermi_level:.6f} Ha, {gap}"
    relativity = result.relativity or {}
    if (in_eigenvalues := relativity.get("spin_orbit_in_levels")) or relativity.get(
        "spin_orbit_in_gap"
    ):
        axis = ", for a magnetisation along z" * (result.magnetic_moment is not None)
        where, others = "the gap and the bands", "the eigenvalues or the energy"
        if in_eigenvalues:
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
        spheres = " ".join(f"{moment:.3f}" for moment in result.magnetic_moments)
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
