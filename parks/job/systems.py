"""The conversion of ASE's atoms to a molecule or a crystal in atomic units."""

import numpy as np
from ase import Atoms
from ase.units import Bohr

from parks.errors import InputError
from parks.job.options import Options
from parks.numerics import Array
from parks.physics.atom.shells import madelung_filling
from parks.physics.systems.crystal import Crystal, build_crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule, build_molecule


def build_system(source: Atoms | Model, options: Options) -> Molecule | Crystal | Model:
    """Build and check the molecule or crystal of ASE's atoms; pass a model on. Not collective."""
    if isinstance(source, Model):
        return source
    for shares in source.info.get("occupancy", {}).values():
        if len(shares) > 1 or not np.allclose(list(shares.values()), 1, atol=1e-3):
            site = ", ".join(f"{symbol} {share:g}" for symbol, share in shares.items())
            raise InputError(
                f"The structure has a site with partial occupancy ({site}). "
                "Build an ordered supercell in which every site is full or empty."
            )
    positions = source.positions / Bohr
    if not source.pbc.any():
        return build_molecule(
            source.numbers, positions, options.charge, options.multiplicity, options.unpolarized
        )
    moments = _moments(source) if options.magnetic else None
    return build_crystal(source.numbers, positions, source.cell.array / Bohr, moments)


def _moments(atoms: Atoms) -> Array:
    """Return the atoms' initial magnetic moments: the structure's own, or ferromagnetic ones."""
    given = atoms.get_initial_magnetic_moments()
    if given.ndim > 1:
        raise InputError(
            "The structure's moments are vectors, and spin is collinear. Give numbers."
        )
    if given.any():
        return given
    moments = np.zeros(len(atoms))
    for atom in np.flatnonzero(atoms.numbers > 0):
        shell, electrons = list(madelung_filling(atoms.numbers[atom]).items())[-1]
        unpaired = min(electrons, 2 * shell.size - electrons)
        moments[atom] = min(unpaired, (0.5, 0.5, 3, 7)[shell.ell])
    return moments
