"""The symmetry of many atoms, against spglib on few."""

import numpy as np
import pytest
import spglib
from ase.build import bulk, make_supercell
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import parks
from parks.job.job import load_job
from parks.methods.crystal.planning.plan import make_plan
from parks.physics.systems import space_group
from parks.physics.systems.space_group import averaged_sites, find_group

CELLS = [bulk("Si"), bulk("Mg"), bulk("ZnO", "wurtzite", a=3.25, c=5.2), bulk("Fe", cubic=True)]


def operations(group, count):
    shifts = np.rint(group.translations * 12 * count) % (12 * count)
    return {(*r.flat, *t) for r, t in zip(group.rotations, shifts, strict=True)}


@given(
    st.sampled_from(CELLS),
    st.tuples(*[st.integers(1, 3)] * 3),
    st.integers(0, 1),
    st.sampled_from(["none", "vacancy", "impurity", "displacement", "rattle"]),
)
def test_the_group_is_spglib_s(cell, repeats, shear, defect):
    atoms = make_supercell(cell, np.diag(repeats) + shear * np.eye(3, k=1, dtype=int))
    count = len(atoms)
    atoms.numbers[-1] += defect == "impurity"
    atoms.positions[0, 2] += 0.05 * (defect == "displacement")
    atoms.rattle(0.05 * (defect == "rattle"))
    atoms = atoms[:-1] if defect == "vacancy" else atoms
    given = atoms.cell.array, atoms.get_scaled_positions(), atoms.numbers, 1e-3
    theirs = find_group(*given)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(space_group, "_MANY_ATOMS", 1)
        ours = find_group(*given)
    assert (ours.number, ours.name) == (theirs.number, theirs.name)
    assert len(ours.rotations) == len(theirs.rotations)
    if defect != "displacement":
        assert operations(ours, count) == operations(theirs, count)


def test_rounded_sites_are_averaged_to_the_exact_group():
    atoms = bulk("Si", cubic=True).repeat((4, 4, 3))
    exact = atoms.get_scaled_positions()
    atoms.rattle(2e-4)
    cell, rough = atoms.cell.array, atoms.get_scaled_positions(wrap=False)
    group = find_group(cell, rough, atoms.numbers, 5e-3)
    assert (group.name, len(group.rotations)) == ("Fd-3m", 16 * 4 * 48)
    sites = averaged_sites(cell, rough, group.rotations, group.translations).fractional
    assert np.ptp(sites - exact, axis=0) == pytest.approx(0, abs=1e-12)


def test_a_supercell_of_unlike_sides_gets_a_modest_mesh():
    job = load_job(bulk("Si", cubic=True).repeat((5, 4, 3)), {})
    plan = make_plan(MPI.COMM_SELF, job, job.system)
    assert len(plan.symmetry.crystal.numbers) == 2 and plan.mesh.size < 4000


@pytest.mark.slow
def test_such_a_supercell_has_its_cell_s_energy():
    small, large = (
        parks.run(atoms, xc="lda", precision=1e-3)
        for atoms in (bulk("Si"), bulk("Si", cubic=True).repeat((5, 4, 3)))
    )
    assert large.energy / 240 == pytest.approx(small.energy, abs=small.error_estimate)


@pytest.mark.parametrize("raising", [False, True])
def test_spglib_s_failure_is_none_however_it_reports(raising, monkeypatch):
    monkeypatch.setenv("SPGLIB_OLD_ERROR_HANDLING", str(not raising))
    monkeypatch.setattr(spglib.error, "OLD_ERROR_HANDLING", not raising, raising=False)
    assert find_group(np.eye(3), np.zeros((2, 3)), np.ones(2, dtype=int), 1e-5) is None


@pytest.mark.parametrize(
    ("element", "cause"), [("Si", "2,000 atoms, and the limit"), ("Al", "GB of memory")]
)
def test_too_large_a_supercell_for_phonons_is_refused_at_once(element, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.phonons(bulk(element), supercell=(10, 10, 10), max_memory=20)
