"""The conversion of ASE's atoms to a molecule or a crystal in atomic units."""

from dataclasses import replace
from math import hypot

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.units import Bohr

from parks.errors import InputError
from parks.job.hubbard import starting_occupations
from parks.job.methods import PATCHES
from parks.job.options.options import Options
from parks.job.structures.structure import partly_occupied
from parks.numerics import Array
from parks.physics.atom.shells import likely_moment
from parks.physics.relativity import relativistic_elements
from parks.physics.systems.crystal import Crystal, Rounding, build_crystal
from parks.physics.systems.model import Model
from parks.physics.systems.molecule import Molecule, build_molecule
from parks.physics.systems.nuclei import check_nuclei
from parks.physics.systems.vacuum import axes_with_vacuum, slab_cell

NO_MOMENT = 0.01
"""Bohr magnetons; a calculation without magnetism leaves less."""

_COLLINEAR = 0.05  # Bohr magnetons across the axis, at most
_RESOLVING = "dg-iga", "iga"  # the methods whose meshes can follow a nucleus's own size


def build_system(
    source: Atoms | Model, options: Options, rounding: Rounding | None = None
) -> Molecule | Crystal | Model:
    """Build and check the molecule or crystal of ASE's atoms; pass a model on. Not collective."""
    if isinstance(source, Model):
        return source
    for shares in source.info.get("occupancy", {}).values():
        if len(shares) > 1 or not np.allclose(list(shares.values()), 1, atol=1e-3):
            raise partly_occupied(", ".join(f"{name} {share:g}" for name, share in shares.items()))
    moments = None if options.moments is None else np.array(options.moments)
    if not source.pbc.any():
        spin = options.multiplicity, options.unpolarized, moments
        molecule = build_molecule(source.numbers, source.positions / Bohr, options.charge, *spin)
        _check_relativity(molecule, options)
        free = options.multiplicity is None and not options.unpolarized
        return replace(molecule, spin_is_free=free and options.method in PATCHES)
    moments, axis = _crystal_spins(source, moments, options)
    free = moments is None and options.magnetic is not False and not options.unpolarized
    if free and options.magnetic:
        moments = np.array([likely_moment(max(number, 1)) for number in source.numbers])
    crystal = _crystal(source, moments, options, rounding)
    if options.charge and len(crystal.open_axes) in (1, 2):
        raise InputError(
            "The energy of a charged slab or wire grows with its vacuum, without limit. Use "
            "--charge 0, and add counter-ions."
        )
    for symbol, shells in options.wannier.items() if isinstance(options.wannier, dict) else ():
        if symbol not in crystal.symbols or not shells or {*shells} - {*"spdf"}:
            raise InputError(
                f"Cannot use wannier = {symbol}={shells}. Name elements of {crystal.formula}, each "
                "with letters among s, p, d and f."
            )
    if options.dielectric and (crystal.open_axes or options.charge):
        raise InputError("A dielectric tensor needs a neutral crystal with no vacuum. Give one.")
    corrected = options.dipole_correction and not options.charge  # an ion's dipole has no origin
    return replace(
        crystal,
        spin_is_free=free,
        dipole_correction=corrected,
        charge=options.charge,
        spin_axis=axis if options.spin_orbit_scf else None,
        occupations=starting_occupations(crystal, options),
    )


def _crystal_spins(
    source: Atoms, given: Array | None, options: Options
) -> tuple[Array | None, Array]:
    """Return the `given` moments or the structure's, as numbers if collinear, and their axis."""
    moments, axis = given, None
    if given is not None and len(given) > len(source):
        moments = given.reshape(-1, 3)
    elif given is None and options.magnetic:
        own = source.get_initial_magnetic_moments()
        moments = own if np.abs(own).max() > NO_MOMENT else None
    if moments is not None and moments.ndim == 2:
        moments, axis = _along_one_axis(moments)
    if moments is not None and moments.ndim == 2:
        if options.spin_axis or options.anisotropy:
            name = "spin_axis" if options.spin_axis else "anisotropy"
            raise InputError(f"The moments are not collinear, so they have no axis. Drop '{name}'.")
        if options.spin_orbit and not options.spin_orbit_scf:
            raise InputError("Non-collinear moments have the coupling only with --spin-orbit-scf.")
    axis = np.array(options.spin_axis or ((0.0, 0.0, 1.0) if axis is None else axis))
    return moments, axis / hypot(*axis)


def _check_relativity(molecule: Molecule, options: Options) -> None:
    elements = relativistic_elements(options.relativity, molecule.numbers)
    if elements and options.method not in _RESOLVING:
        raise InputError(
            f"The method {options.method} is non-relativistic, and cannot give "
            f"{chemical_symbols[max(elements)]} its relativity. Use the method dg-iga, or "
            "--relativity none."
        )


def _crystal(
    source: Atoms, moments: Array | None, options: Options, rounding: Rounding | None
) -> Crystal:
    positions, cell = source.positions / Bohr, source.cell.array / Bohr
    if source.pbc.all():
        if options.vacuum:
            raise InputError(
                "The option 'vacuum' does not apply to a crystal with three periodic directions, "
                "whose cell is used as given. Remove it, or make the slab periodic in two."
            )
        crystal = build_crystal(source.numbers, positions, cell, moments, rounding)
        return replace(crystal, open_axes=axes_with_vacuum(crystal))
    check_nuclei(source.numbers, positions)
    axis = int(source.pbc.argmin())
    wide = slab_cell(source.numbers, positions, cell, axis, options.precision, options.vacuum)
    rounding = rounding if rounding and rounding.cartesian else None
    crystal = build_crystal(source.numbers, positions, wide, moments, rounding)
    stated = float(abs(np.linalg.det(cell))) or crystal.volume
    return replace(crystal, open_axes=(axis,), stated_volume=stated)


def _along_one_axis(vectors: Array) -> tuple[Array, Array | None]:
    """Return moments (atoms, 3) as numbers along an axis, and that; else rounded, and None."""
    longest = vectors[np.linalg.norm(vectors, axis=1).round(6).argmax()]
    if not longest.any():
        return np.zeros(len(vectors)), None
    axis = longest / np.linalg.norm(longest) * np.sign(longest[np.abs(longest).round(6).argmax()])
    if np.linalg.norm(np.cross(vectors, axis), axis=1).max() < _COLLINEAR:
        return (vectors @ axis).round(6) + 0.0, axis  # so that equivalent atoms have equal numbers
    return vectors.round(6) + 0.0, None


def collinear_moments(atoms: Atoms) -> Array:
    """Return a molecule's initial moments as numbers along one axis, or raise an InputError."""
    moments: Array = atoms.get_initial_magnetic_moments()
    if (moments := moments if moments.ndim == 1 else _along_one_axis(moments)[0]).ndim > 1:
        raise InputError(
            "The structure's moments are not collinear, and a molecule has only collinear spin. "
            "Give moments along one axis, or --unpolarized."
        )
    return moments
