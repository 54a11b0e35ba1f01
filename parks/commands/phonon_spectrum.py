"""A crystal's displaced supercells, and the phonons of their forces, by phonopy. Not collective."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree, _c, kJ, mol
from phonopy import Phonopy
from phonopy.structure.atoms import PhonopyAtoms

from parks.commands.band_path import band_path, path_points
from parks.muffintin.geometry.kpoints import shape_at
from parks.muffintin.geometry.symmetry import with_spins
from parks.numerics import Array
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.idealisation import group_of

DISPLACEMENT = 0.02
"""How far an atom is moved, each way, in bohr."""

_PER_THZ = 1e10 / _c  # 1/cm
_PATH_POINTS, _DOS_POINTS = 200, 400
_AT_REST = 1e-3  # THz; imaginary modes and the translations add nothing to the thermal functions
_SPACING = 0.07  # 1/angstrom, of the mesh for the density of states


class FrozenPhonons:
    """The displacements that the symmetry of a `crystal`, which has these `atoms`, leaves to solve.

    Attributes:
        supercells: each with one atom displaced.
    """

    def __init__(self, atoms: Atoms, crystal: Crystal, repeats: tuple[int, ...]) -> None:
        self.crystal = crystal
        cell = PhonopyAtoms(
            symbols=crystal.symbols,
            cell=crystal.cell * Bohr,
            scaled_positions=crystal.fractional,
            masses=atoms.get_masses(),
            magnetic_moments=crystal.moments,
        )
        group, scalar = group_of(crystal), replace(crystal, spin_axis=None)
        # phonopy knows nothing of an order among the orbitals.
        symmetric = not group or len(with_spins(scalar, group).rotations) == len(group.rotations)
        with warnings.catch_warnings():  # it copes with a supercell of lower symmetry
            warnings.filterwarnings("ignore", ".*Point group symmetries")
            self._phonopy = Phonopy(
                cell, np.diag(repeats), primitive_matrix=np.eye(3), is_symmetry=symmetric
            )
        self._phonopy.generate_displacements(distance=DISPLACEMENT * Bohr)
        self.supercells = [
            Atoms(
                each.symbols,
                each.positions,
                magmoms=each.magnetic_moments,
                cell=each.cell,
                pbc=atoms.pbc,
            )
            for each in self._phonopy.supercells_with_displacements or ()
        ]

    def spectrum(self, forces: Array, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return the result's keys on phonons, from each supercell's `forces`.

        Those are (supercells, atoms, 3), in hartree per bohr. Any Born charges among the `keys` of
        the cell at rest add the dipoles' field, as in Gonze and Lee, Phys. Rev. B 55, 10355.
        """
        phonopy, crystal = self._phonopy, self.crystal
        phonopy.forces = forces * Hartree / Bohr
        phonopy.produce_force_constants()
        phonopy.symmetrize_force_constants()  # with the acoustic sum rule
        if polar := np.any(keys.get("born_charges") or 0):
            given = {"born": keys["born_charges"], "dielectric": keys["dielectric_tensor"]}
            phonopy.nac_params = {k: np.array(x) for k, x in given.items()} | {
                "factor": Hartree * Bohr
            }
        path = band_path(crystal.cell, crystal, _PATH_POINTS)
        points = path_points(path, crystal)
        distances, ticks, labels = path.get_linear_kpoint_axis()
        gamma, *curves = self._frequencies(np.vstack([np.zeros(3), points])).tolist()
        for i in np.flatnonzero(~points.any(axis=1)) if polar else ():
            # At Gamma the field depends on the way there: from the nearer point on the path.
            ways = [
                j for j in (i + 1, i - 1) if 0 <= j < len(points) and distances[j] != distances[i]
            ]
            curves[i] = self._frequencies(points[[i]], points[ways[0]])[0].tolist()
        along_x = self._frequencies(np.zeros((1, 3)), crystal.cell[:, 0])[0].tolist()
        exact = self._frequencies(self._commensurate_points())
        phonons = {
            "displacements": len(self.supercells),
            "displacement": DISPLACEMENT,
            "lowest": float(exact.min()),
            "qpoints": points.tolist(),
            "distances": (distances * Bohr).tolist(),
            "ticks": (ticks * Bohr).tolist(),
            "labels": labels,
            "frequencies": curves,
            "dos": self._density_of_states(),
            "thermal": self._thermal_properties(),
        }
        longitudinal = along_x if keys.get("born_charges") else None
        return {"frequencies": gamma, "lo_frequencies": longitudinal, "phonons": phonons}

    def _frequencies(self, points: Array, direction: Array | None = None) -> Array:
        self._phonopy.run_qpoints(points, nac_q_direction=direction)
        assert self._phonopy.qpoints is not None
        return np.sort(self._phonopy.qpoints.frequencies * _PER_THZ)

    def _commensurate_points(self) -> Array:
        """Return the wave vectors that fit the supercell, where nothing is interpolated."""
        repeats = np.diag(self._phonopy.supercell_matrix)
        return np.indices(tuple(repeats)).reshape(3, -1).T / repeats

    def _density_of_states(self) -> dict[str, list[float]]:
        """Return the modes per 1/cm and cell, broadened by Gaussians of 0.7 % of their range."""
        phonopy = self._phonopy
        phonopy.run_mesh(shape_at(self.crystal, _SPACING), is_gamma_center=True)
        assert phonopy.mesh is not None
        width = max(np.ptp(phonopy.mesh.frequencies), 1.0) / 150
        phonopy.run_total_dos(
            width, freq_pitch=width * 150 / _DOS_POINTS, use_tetrahedron_method=False
        )
        dos = phonopy.total_dos
        assert dos is not None and dos.dos is not None
        frequencies = dos.frequency_points * _PER_THZ
        return {"frequencies": frequencies.tolist(), "values": (dos.dos / _PER_THZ).tolist()}

    def _thermal_properties(self) -> dict[str, list[float]]:
        """Return the harmonic functions of a cell in hartree and kelvin, on the last mesh."""
        self._phonopy.run_thermal_properties(0, 1500, 10, cutoff_frequency=_AT_REST)
        found = self._phonopy.thermal_properties
        assert found is not None and found.thermal_properties is not None
        kelvin, free, entropy, capacity = found.thermal_properties
        unit = kJ / mol / Hartree
        return {
            "temperatures": kelvin.tolist(),
            "free_energy": (free * unit).tolist(),
            "entropy": (entropy * unit / 1000).tolist(),
            "heat_capacity": (capacity * unit / 1000).tolist(),
        }

    def description(self) -> str:
        """Return the text of phonopy's own file, with the forces, after `spectrum`."""
        return str(self._phonopy.to_phonopy_yaml(settings={"force_constants": False}))
