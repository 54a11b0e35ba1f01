"""The lines of the log that only a molecule has."""

from collections.abc import Iterator
from math import prod

import numpy as np
from ase.units import Bohr, Debye, Hartree

from parks.cli.log.phrases import count, span, vector_lines
from parks.physics.systems.molecule import Molecule
from parks.results.result import Result
from parks.runtime.events import StageStarted
from parks.scf.occupations import homo_level


def system_lines(molecule: Molecule, unpolarized: bool, origin: str) -> Iterator[str]:
    """Yield the molecule that was read, with its charge and its spin."""
    if len(molecule.electrons) == 2:
        up, down = molecule.electrons
        spin = f"multiplicity {up - down + 1}, unrestricted ({up} up, {down} down)"
    else:
        spin = "unpolarised" if unpolarized else "multiplicity 1, restricted"
    yield f"Molecule    {molecule.formula}{origin}"
    yield f"Electrons   {sum(molecule.electrons)}, charge {molecule.charge}, {spin}"


def stage_lines(event: StageStarted, symbols: list[str]) -> Iterator[str]:
    """Yield the size of a stage's basis; for the final one, each atom's patch and ranks."""
    plan = event.plan
    yield ""
    yield (
        f"{'Final' if event.final else 'Start'} basis {count(plan.mesh.unknowns, 'unknown')} on "
        f"{count(len(plan.mesh.patches), 'patch', 'es')}, degree {span(plan.mesh.degrees)}, "
        f"vacuum {plan.vacuum:g} bohr"
    )
    if event.final and plan.atoms:
        yield f"  {'atom':<7}  {'splines':<15} {'unknowns':>9} {'points':>11}  ranks"
        for patch, atom in sorted(enumerate(plan.atoms), key=lambda pair: pair[1]):
            shape, ranks = plan.mesh.shape(patch), plan.partition.ranks_of(patch)
            team = f"{ranks[0]}-{ranks[-1]}" if len(ranks) > 1 else ranks[0]
            yield (
                f"  {atom + 1:4d} {symbols[atom]:<2}  {' x '.join(map(str, shape)):<15} "
                f"{prod(shape):9,} {plan.points[patch]:11,}  {team}"
            )


def level_lines(result: Result) -> Iterator[str]:
    """Yield the occupied levels, and any forces and new positions."""
    assert result.occupations is not None
    channels = [("", result.eigenvalues, result.occupations)]
    if result.eigenvalues and isinstance(result.eigenvalues[0], list):
        channels = list(
            zip((", spin up", ", spin down"), result.eigenvalues, result.occupations, strict=True)
        )
    homo = homo_level([np.array(c[1]) for c in channels], [np.array(c[2]) for c in channels])
    for spin, levels, occupations in channels:
        if levels:
            yield f"\nOccupied levels{spin}\n  {'':4} {'Ha':>14} {'eV':>13} {'electrons':>10}"
        for index, (level, electrons) in enumerate(zip(levels, occupations, strict=True)):
            row = f"  {index + 1:4d} {level:14.6f} {level * Hartree:13.4f} {electrons:10.4f}"
            yield row + "  HOMO" * (level == homo)
    if result.positions is not None:
        yield "\nLast geometry"
        yield from vector_lines(
            result.job["symbols"], np.array(result.positions) * Bohr, "angstrom"
        )
    if result.forces is not None:
        forces = np.array(result.forces)
        yield f"\nForces; their sum, which should vanish, is {np.linalg.norm(forces.sum(0)):.0e}"
        yield from vector_lines(result.job["symbols"], forces, "Ha/bohr")


def summary_lines(result: Result) -> Iterator[str]:
    """Yield the dipole, and any error estimate."""
    if result.dipole is not None:
        x, y, z = np.round(result.dipole, 5) + 0.0
        debyes = np.linalg.norm(result.dipole) * Bohr / Debye
        yield f"Dipole      ({x:.5f}, {y:.5f}, {z:.5f}) e bohr, {debyes:.4f} debye"
    if result.error_estimate is not None:
        parts = ", ".join(f"{name} {part:.0e}" for name, part in (result.error_terms or {}).items())
        yield f"Error       about {result.error_estimate:.1e} Ha" + f" ({parts})" * bool(parts)
    if result.corrected_energy is not None:
        yield f"Corrected   {result.corrected_energy:.9f} Ha, by the two-scale solves"
