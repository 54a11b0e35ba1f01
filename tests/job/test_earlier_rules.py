"""A restart goes on under the rules that its folder was begun with."""

import json

import pytest
from ase import Atoms
from ase.build import bulk

import parks
from parks.job.folder import as_stored, claim_folder
from parks.job.identity import describe
from parks.job.job import load_job

# The keys that a description of version 2 lacks.
LATER = "version lowest_spin reference spin_orbit_by_size dipole_correction rigid folded".split()


def stored_earlier(folder, job, without=()):
    """Mark a folder as an earlier release would have for a job that spells out its defaults."""
    lacking = *LATER, "response_orbitals", "plain_splines", *without
    stored = {key: value for key, value in describe(job).items() if key not in lacking}
    if job.kind == "molecule" and not job.system.moments and job.system.multiplicity < 3:
        stored["multiplicity"] = None
    folder.mkdir(exist_ok=True)
    (folder / "job.json").write_text(json.dumps({"format_version": 1, "job": stored}))
    return stored


def test_a_crystal_keeps_the_mesh_and_the_basis_of_version_1_until_it_is_run_afresh(tmp_path):
    hydride = bulk("LiH", "rocksalt", a=4.08, cubic=True)
    earlier = load_job(hydride, {"relativity": "scalar", "magnetic": False})
    stored = stored_earlier(tmp_path, earlier, without=("periodic", "mesh_by_precision"))
    job = load_job(hydride, {"output": tmp_path, "restart": True})
    resumed = as_stored(job)
    assert describe(resumed) == stored and "release that began it" in resumed.doubts[-1]
    # What commit d5e8dc2 prints for this cell.
    assert (resumed.options.kpts, resumed.options.radii) == ((8, 8, 8), {"H": 1.65, "Li": 2.16})
    assert (resumed.options.cutoff, resumed.options.potential_cutoff) == (3.64, 12.12)
    assert resumed.options.symmetry_tolerance < 1e-5  # it took rounded numbers as they were
    assert claim_folder(resumed) == tmp_path and as_stored(job).stored == stored
    assert claim_folder(load_job(hydride, {"output": tmp_path})) == tmp_path
    assert as_stored(job) is job


def test_a_molecule_keeps_the_charge_that_its_folder_has_ignored(tmp_path):
    (file := tmp_path / "oh.xyz").write_text("2\ncharge=-1\nO 0 0 0\nH 0 0 1\n")
    stored_earlier(tmp_path / "out", load_job(file, {"charge": 0}))
    job = load_job(file, {"output": tmp_path / "out", "restart": True})
    assert (job.system.charge, as_stored(job).system.charge) == (-1, 0)


BOXED = Atoms("LiH", [(0, 0, 0), (0, 0, 1.6)], cell=[12, 12, 12], pbc=True)
IRON = Atoms("Fe", cell=bulk("Fe").cell, pbc=True)


@pytest.mark.parametrize(
    ("atoms", "command", "given", "meant"),
    [
        (Atoms("O2", [(0, 0, 0), (0, 0, 1.2)]), "run", {}, {"multiplicity": 1}),
        (Atoms("I"), "relax", {}, {"multiplicity": 2, "relativity": "none"}),
        (Atoms("O2", [(0, 0, 0), (0, 0, 1.2)]), "atomize", {}, {"multiplicity": None}),
        (IRON, "run", {}, {"magnetic": False, "relativity": "scalar", "spin_orbit": False}),
        (bulk("Fe"), "run", {}, {"magnetic": False}),  # ASE's own moments were ignored
        (IRON, "run", {"magnetic": True}, {"moments": [3], "response_orbitals": False}),
        (bulk("Mg"), "eos", {}, {"rigid": True}),
        (bulk("Al", cubic=True), "bands", {"kpts": (4, 4, 4)}, {"folded": True}),
        (BOXED, "run", {}, {"dipole_correction": False}),
    ],
)
def test_a_restart_spells_out_the_defaults_of_its_folder(atoms, command, given, meant, tmp_path):
    earlier = {"relativity": "scalar", "spin_orbit": False} if atoms.pbc.any() else {}
    stored_earlier(tmp_path, load_job(atoms, earlier | given | meant, command))
    job = load_job(atoms, given | {"output": tmp_path, "restart": True}, command)
    for _ in range(2):  # the second time, the first restart has marked the folder
        resumed = as_stored(job)
        assert {name: getattr(resumed.options, name) for name in meant} == meant
        assert resumed.system.spin_is_free == (command == "atomize")
        assert claim_folder(resumed) == tmp_path


def test_a_stated_spin_is_another_job_than_the_lowest_one(tmp_path):
    oxygen = Atoms("O2", [(0, 0, 0), (0, 0, 1.2)])
    claim_folder(load_job(oxygen, {"multiplicity": 1, "output": tmp_path}))
    job = load_job(oxygen, {"output": tmp_path})
    assert as_stored(job) is job
    with pytest.raises(parks.InputError, match="lowest_spin"):
        claim_folder(job)
