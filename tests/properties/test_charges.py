"""Hirshfeld's charges. The references are PySCF's with the LDA in pc-3, water's in aug-pc-3."""

import pytest
from ase import Atoms

import parks
from tests.support import parks_command, printed_json

QUICK = {"xc": "lda", "precision": 1e-3}
WATER = Atoms("OH2", [(0, 0, 0.119), (0, 0.763, -0.477), (0, -0.763, -0.477)])


def test_water_on_two_ranks(tmp_path):
    WATER.write(tmp_path / "water.xyz")
    flags = "--xc lda --precision 1e-3 --charges --json".split()
    process = parks_command("run", "water.xyz", *flags, ranks=2, cwd=tmp_path)
    assert printed_json(process)["charges"] == pytest.approx([-0.3055, 0.1528, 0.1528], abs=1e-3)
    assert "Charges by Hirshfeld's partition, e\n     1 O      -0.30" in process.stderr


def test_a_radical_cation_is_shared_among_neutral_atoms_and_a_restart_adds_them(tmp_path):
    ion, options = Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)]), QUICK | {"charge": 1, "output": tmp_path}
    assert parks.run(ion, **options).charges is None
    charges = parks.run(ion, charges=True, restart=True, **options).charges
    assert charges == pytest.approx([0.8371, 0.1629], abs=1e-3)
    parks.run(ion, forces=True, restart=True, **options)
    assert parks.load(tmp_path).charges == charges


def test_they_add_up_with_a_hybrid_and_relativity_after_a_relaxation():
    ion = Atoms("HeH", [(0, 0, 0), (0, 0, 0.78)])
    options = {"xc": "pbe0", "relativity": "scalar", "precision": 1e-3, "fmax": 0.1}
    assert sum(parks.relax(ion, charge=1, charges=True, **options).charges) == pytest.approx(
        1, abs=1e-4
    )
