import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr
from mpi4py import MPI

from parks.physics.solvation import surface
from parks.physics.solvation.cavity import Cavity


def test_a_large_cavity_s_fft_gives_the_sums_over_all_pairs(monkeypatch):
    atoms = molecule("C6H6")
    cavity = Cavity(atoms.numbers, atoms.positions / Bohr)
    charges = cavity.exposures * np.sin(cavity.points @ [0.3, 0.5, 0.7] + 1) / 100
    found = []
    for most in 10**6, 0:
        monkeypatch.setattr(surface, "FEW_POINTS", most)
        coulomb = surface.SurfaceCoulomb(MPI.COMM_SELF, cavity)
        found.append((coulomb.times(charges), coulomb.derivatives(charges)[0]))
    for direct, split in zip(*found, strict=True):
        assert split == pytest.approx(direct, abs=1e-4 * np.abs(direct).max())
