"""Charged cells, in a uniform background."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111
from ase.units import Bohr

import parks
from parks.job.job import load_job
from parks.muffintin.terms.background import UniformBackground
from tests.support import one_sided_crystal, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:The charge meets")
FREE_ION = -7.142818  # Li+ in the LDA: NIST SRD 141
GAMMA = {"xc": "lda", "relativity": "none", "kpts": (1, 1, 1), "charge": 1}


@pytest.mark.parametrize(
    ("lattice", "alpha"), [("sc", 2.837297), ("bcc", 3.639233), ("fcc", 4.584862)]
)
def test_the_term_has_madelung_s_constant(lattice, alpha):
    crystal = load_job(bulk("Ne", lattice, a=10 * Bohr), {}).system
    assert UniformBackground(-2).keys(crystal) == {"makov_payne": pytest.approx(4 * alpha / 20)}


def test_an_ion_in_a_growing_box_tends_to_the_free_one():
    sides = np.array([8.0, 10.0, 13.0])
    found = [parks.run(Atoms("Li", cell=[x * Bohr] * 3, pbc=True), **GAMMA) for x in sides]
    errors = np.array([each.energy + each.makov_payne for each in found]) - FREE_ION
    # What is left is Makov and Payne's second term, for the ion's second moment (Pekeris).
    slope, limit = np.polyfit(sides**-3, errors, 1)
    assert abs(limit) < 1e-4 and slope == pytest.approx(-2 * np.pi / 3 * 0.893, rel=0.07)


def test_the_energy_is_that_of_any_radii_cell_and_rank_count(tmp_path):
    options = {"xc": "lda", "smearing": 0.01, "unpolarized": True}
    single = parks.run(bulk("Al"), charge=1, kpts=(4, 4, 4), radii=2.2, **options)
    bulk("Al").repeat((2, 1, 1)).write(tmp_path / "al.vasp")
    flags = "--xc lda --smearing 0.01 --unpolarized --charge 2 --kpts 2 4 4 --json".split()
    double = printed_json(parks_command("run", "al.vasp", *flags, ranks=2, cwd=tmp_path))
    assert double["energy"] / 2 == pytest.approx(single.energy, abs=1e-4)


def test_a_supercell_shares_its_charge_among_its_primitive_cells():
    found = parks.run(bulk("Li", cubic=True), charge=-1, kspacing=1.0, xc="lda", precision=1e-3)
    electrons = np.sum(found.occupations, axis=1) @ found.kpoint_weights
    assert found.primitive_cell and electrons == pytest.approx(7)


@pytest.mark.thorough
def test_forces_and_stress_are_the_energy_s_derivatives():
    options = GAMMA | {"radii": 1.0, "smearing": 0.02, "unpolarized": True, "precision": 1e-4}
    atoms, step = one_sided_crystal(), 4e-3
    move, strain = np.random.default_rng(0).normal(size=(2, 3, 3)) * [[[1]], [[0.2]]]
    strain += np.eye(3)

    def energy(h):
        changed = atoms.copy()
        changed.positions += h * move * Bohr
        changed.set_cell(atoms.cell @ (np.eye(3) + h * strain), scale_atoms=True)
        return parks.run(changed, **options).energy

    found = parks.run(atoms, forces=True, stress=True, **options)
    expected = np.vdot(found.stress, strain) * atoms.get_volume() / Bohr**3
    expected -= np.vdot(found.forces, move)
    slope = (energy(step) - energy(-step)) / (2 * step)
    assert slope == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("atoms", "cause"),
    [(fcc111("Al", (1, 1, 2), vacuum=7), "charged slab"), (bulk("H", "sc", a=2), "no valence")],
)
def test_what_has_no_energy_is_refused(atoms, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(atoms, charge=1)
