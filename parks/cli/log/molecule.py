"""The lines of the log that only a molecule has."""

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from ase.data import chemical_symbols
from ase.units import Bohr, Debye, Hartree, kcal, kJ, mol

from parks.cli.log.phrases import by_atom_lines, conditions_phrase, difference_lines, geometry_lines
from parks.job.methods import PATCHES
from parks.numerics import Array
from parks.physics.relativity import relativistic_elements
from parks.physics.systems.molecule import Molecule
from parks.results.result import Result
from parks.runtime.events import StageStarted
from parks.runtime.phrases import count, span, spin_phrase
from parks.scf.occupations import homo_energy, shares_electrons


def system_lines(molecule: Molecule, unpolarized: bool, origin: str) -> Iterator[str]:
    """Yield the molecule that was read, with its charge and its spin."""
    if molecule.spin_is_free:
        spin = "with the spin of the lowest state"
    elif len(molecule.electrons) == 2:
        up, down = molecule.electrons
        spin = f"multiplicity {up - down + 1}, unrestricted ({up} up, {down} down)"
    else:
        spin = "unpolarised" if unpolarized else "multiplicity 1, restricted"
    yield f"Molecule    {molecule.formula}{origin}"
    yield f"Electrons   {sum(molecule.electrons)}, charge {molecule.charge}, {spin}"
    if molecule.moments is not None:
        yield f"Moments     {' '.join(f'{m + 0.0:g}' for m in molecule.moments)}, to start from"


def relativity_lines(molecule: Molecule, relativity: str) -> Iterator[str]:
    """Yield the elements that are relativistic, if any."""
    if elements := sorted(relativistic_elements(relativity, molecule.numbers)):
        symbols = ", ".join(chemical_symbols[number] for number in elements)
        yield f"Relativity  scalar on {symbols}: ZORA, with Gaussian nuclei"


def stage_lines(event: StageStarted) -> Iterator[str]:
    """Yield the size of a stage's basis; for the final one, each atom's patch and ranks."""
    plan = event.plan
    symbols = [chemical_symbols[number] for number in plan.numbers]
    unknowns = sum(map(prod, event.shapes))
    yield ""
    yield (
        f"{'Final' if event.final else 'Start'} basis {count(unknowns, 'unknown')} on "
        f"{count(len(plan.mesh.patches), 'patch', 'es')}, degree {span(plan.mesh.degrees)}, "
        f"vacuum {plan.vacuum:g} bohr"
    )
    if event.final and plan.atoms:
        yield f"  {'atom':<7}  {'functions':<15} {'unknowns':>9} {'points':>11}  ranks"
        for patch, atom in sorted(enumerate(plan.atoms), key=lambda pair: pair[1]):
            shape, ranks = event.shapes[patch], plan.partition.ranks_of(patch)
            team = f"{ranks[0]}-{ranks[-1]}" if len(ranks) > 1 else ranks[0]
            yield (
                f"  {atom + 1:4d} {symbols[atom]:<2}  {' x '.join(map(str, shape)):<15} "
                f"{prod(shape):9,} {event.points[patch]:11,}  {team}"
            )


def _by_spin(values: list[Any] | None) -> list[Array]:
    """Return a key that is shaped like `eigenvalues` as one array for each channel."""
    nested = bool(values) and isinstance((values or [])[0], list)
    return [np.array(channel) for channel in (values if nested and values else [values or []])]


def eigenvalue_lines(result: Result) -> Iterator[str]:
    """Yield the eigenvalues, the states compared, and any moments, forces and positions."""
    eigenvalues, numbers = _by_spin(result.eigenvalues), _by_spin(result.occupations)
    homo, empty = homo_energy(eigenvalues, numbers), _by_spin(result.empty_eigenvalues)
    lumo = np.concatenate(empty).min(initial=np.inf)
    for spin, name in enumerate([""] if len(eigenvalues) == 1 else [", spin up", ", spin down"]):
        more = empty[spin % len(empty)]
        rows = [
            *zip(eigenvalues[spin], numbers[spin], strict=True),
            *((energy, 0.0) for energy in more),
        ]
        if rows:
            title = "Orbital energies" if len(more) else "Occupied orbitals"
            yield f"\n{title}{name}\n  {'':4} {'Ha':>14} {'eV':>13} {'electrons':>10}"
        for index, (energy, electrons) in enumerate(rows):
            row = f"  {index + 1:4d} {energy:14.6f} {energy * Hartree:13.4f} {electrons:10.4f}"
            yield (
                row
                + "  HOMO" * bool(energy == homo)
                + "  LUMO" * bool(energy == lumo)
                + "  unbound" * bool(energy >= 0)
            )
    if result.states:
        yield "\nStates tried in the start basis, in Ha above the chosen one"
    for state in result.states or ():
        spin_state = spin_phrase(state["multiplicity"], state["restricted"])
        energy = f"{state['energy']:10.5f} +- {state['error']:.0e}"
        yield (
            f"  {energy}  {spin_state}, {state['occupations']} occupations"
            + "  chosen" * state["chosen"]
        )
    if result.magnetic_moments is not None:
        yield "\nMoments by Hirshfeld's partition, Bohr magnetons"
        yield from by_atom_lines(result, result.magnetic_moments)
    yield from geometry_lines(result)


def summary_lines(result: Result) -> Iterator[str]:
    """Yield the state, its frontier orbitals, the dipole, and any error estimate."""
    yield from _state_lines(result)
    if result.dipole is not None:
        x, y, z = np.round(result.dipole, 5) + 0.0
        debyes = np.linalg.norm(result.dipole) * Bohr / Debye
        yield f"Dipole      ({x:.5f}, {y:.5f}, {z:.5f}) e bohr, {debyes:.4f} debye"
    if result.polarizability is not None:
        mean, error = np.trace(result.polarizability) / 3, result.polarizability_error
        at = f", at {frequency:g} Ha" if (frequency := result.polarizability_frequency) else ""
        bar = f" +- {error:.1e}" if error else ""
        yield f"Polarisability {mean:.4f}{bar} bohr^3 on average{at}"
        for row in np.round(result.polarizability, 4) + 0.0:
            yield " " * 12 + "".join(f"{x:12.4f}" for x in row)
    if result.error_estimate is not None and result.atomization is None:
        parts = ", ".join(f"{name} {part:.0e}" for name, part in (result.error_terms or {}).items())
        yield f"Error       about {result.error_estimate:.1e} Ha" + f" ({parts})" * bool(parts)
    if result.corrected_energy is not None:
        yield f"Corrected   {result.corrected_energy:.9f} Ha, by the two-scale solves"


def _state_lines(result: Result) -> Iterator[str]:
    eigenvalues, numbers = _by_spin(result.eigenvalues), _by_spin(result.occupations)
    if (homo := homo_energy(eigenvalues, numbers)) is None:
        return
    state = "shared occupations" if shares_electrons(numbers) else "integer occupations"
    if result.multiplicity and not result.job["unpolarized"]:
        state = f"{spin_phrase(result.multiplicity, len(eigenvalues) == 1)}, {state}"
    if result.spin_squared is not None and len(eigenvalues) == 2:
        spin = (numbers[0].sum() - numbers[1].sum()) / 2
        state += (
            f"; <S^2> is {result.spin_squared:.4f}, and {spin * (spin + 1):.2f} for a pure spin"
        )
    yield f"State       {state}"

    def energy(value: float, bound: bool = True) -> str:
        return f"{value:.6f} Ha, {value * Hartree:.4f} eV" + ", unbound" * (not bound)

    yield f"HOMO        {energy(homo, homo < 0)}"
    if result.empty_eigenvalues:
        lumo = float(np.min(result.empty_eigenvalues))
        yield f"LUMO        {energy(lumo, lumo < 0)}"
        within_a_level = shares_electrons(numbers) and not result.smearing
        yield f"Gap         {energy(0.0 if within_a_level else lumo - homo)}"
    elif result.job["method"] in PATCHES:
        yield "LUMO        and gap: ask for them with --empty 1"


def atomization_lines(result: Result) -> Iterator[str]:
    """Yield the energies of the whole and of its free atoms, and their difference in four units."""
    assert result.atomization is not None and result.atomization_energy is not None
    yield f"\n  {'':<12}{'multiplicity':>12}{'energy, Ha':>19}{'error':>10}"
    parts = [
        (f"{atom['count']} x {name}", atom) for name, atom in result.atomization["atoms"].items()
    ]
    for name, part in [(result.formula, result.atomization["molecule"]), *parts]:
        error = "" if part["error_estimate"] is None else f"{part['error_estimate']:10.1e}"
        yield f"  {name:<12}{part['multiplicity'] or '':>12}{part['energy']:19.9f}{error}"
    yield "\nAtomisation energy, with no zero-point motion"
    yield from difference_lines(result.atomization_energy, result.error_estimate)


def profile_lines(result: Result) -> Iterator[str]:
    """Yield the energies of any scan, and the barriers of any reaction path."""
    if (scan := result.scan) and scan["energies"]:
        yield f"\n  {scan['unit']:>10}{'energy, Ha':>19}{'kcal/mol':>11}"
        for value, energy in zip(scan["values"], scan["energies"], strict=True):
            above = (energy - min(scan["energies"])) * Hartree / (kcal / mol)
            yield f"  {value:10.4f}{energy:19.9f}{above:11.3f}"
        yield ""
    if (path := result.path) and result.converged:
        for number, end in ((1, 0), (2, -1)):
            height = (result.energy - path["energies"][end]) * Hartree / (kcal / mol)
            yield f"Barrier     {height:.2f} kcal/mol from end-{number}.xyz, no zero-point motion"


def vibration_lines(result: Result) -> Iterator[str]:
    """Yield the harmonic modes, and the ideal gas's functions."""
    gas, modes = result.thermochemistry, (result.frequencies or [], result.intensities or [])
    assert gas is not None and result.zero_point_energy is not None
    yield f"\n  {'mode':>4}{'1/cm':>12}{'km/mol':>12}"
    for number, (frequency, intensity) in enumerate(zip(*modes, strict=True), 1):
        yield f"  {number:4d}{abs(frequency):12.1f}{' i'[frequency < 0]}{intensity:11.2f}"
    at = gas["temperatures"].index(gas.get("temperature", 298.15))
    orbital = gas.get("orbital_degeneracy", 1)
    yield (
        f"\nIdeal gas at {conditions_phrase(gas)}, "
        f"with the symmetry number {gas['symmetry_number']}"
        + f" and the orbital degeneracy {orbital}"
        * (orbital > 1)
    )
    added = result.zero_point_energy, gas["enthalpy"][at], gas["gibbs_energy"][at]
    for name, energy in zip(("zero point", "enthalpy", "Gibbs energy"), added, strict=True):
        yield f"  {name:<14}{energy:+11.6f} Ha, in all {result.energy + energy:.6f}"
    yield f"  {'entropy':<14}{gas['entropy'][at] * Hartree / (kJ / mol) * 1000:11.2f} J/(mol K)\n"
