import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import parks
from parks.job.identity import describe
from parks.job.job import load_job
from tests.support import JOBS

CIF = """data_x
_cell_length_a 3.0
_cell_length_b 3.0
_cell_length_c 3.0
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'P 1'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Li1 Li 0 0 0 1
"""
SLAB = Atoms("Al", cell=[3, 3, 3], pbc=(True, True, False))
TWICE = Atoms("Al2", scaled_positions=[(0, 0, 0), (1, 0, 0)], cell=[3, 3, 3], pbc=True)


@pytest.mark.parametrize(
    ("atoms", "options", "cause"),
    [
        (bulk("C"), {"radii": 1.6}, r"atoms 1 \(C\) and 2 \(C\) overlap.* for C is 1\.46"),
        (bulk("Al"), {"radii": 3.0}, r"atom 1 \(Al\) and its own image overlap.* is 2\.70"),
        (bulk("LiF", "rocksalt", a=4), {"radii": "Li=2.2,F=1.8"}, r"for Li is 1\.979"),
        (bulk("Al"), {"radii": "Si=2"}, "names 'Si', which Al lacks"),
        (bulk("Al"), {"radii": -1}, "radii = -1"),
        (bulk("Al"), {"multiplicity": 2}, "use --moments or --unpolarized"),
        (bulk("Al"), {"method": "apw"}, "does not solve a crystal"),
        (bulk("Al"), {"kpts": (0, 1, 1)}, "kpts = 0"),
        (bulk("Al"), {"kpts": (2, 2)}, "three numbers"),
        (bulk("Al"), {"kpts": (2, 2, 2), "kspacing": 0.1}, "Drop one"),
        (bulk("Al"), {"kspacing": 1e-3}, "the limit is"),
        (bulk("Al"), {"core": "2s"}, "has 2s but not 1s"),
        (bulk("Al"), {"core": "1s 2s 3s"}, "Choose among: 1s 2s 2p"),
        (bulk("Al"), {"core": "neon"}, "not a list of shells"),
        (bulk("Al"), {"cutoff": 0.5}, "too few plane waves"),
        (bulk("Al"), {"plane": (0, 0, 0)}, "not all zero"),
        (bulk("Al").repeat(20), {}, r"needs at least [\d,.]+ GB"),
        (Atoms("Al", cell=[3, 3, 3], pbc=(True, False, False)), {}, "periodic in 1 of 3"),
        (Atoms("Al", cell=[3, 0, 3], pbc=(True, True, False)), {}, "span no area"),
        (bulk("Al"), {"vacuum": 10}, "three periodic directions"),
        (bulk("Al"), {"point": 1}, "eos or phonons"),
        (TWICE, {}, r"atoms 1 \(Al\) and 2 \(Al\) coincide"),
        (Atoms("Al", pbc=True), {}, "no volume"),
        (Atoms("He"), {"kpts": (2, 2, 2)}, "'kpts' does not apply to a molecule"),
        (Atoms("He"), {"method": "lapw"}, "does not solve a molecule"),
        (Atoms("He"), {"relativity": "scalar", "method": "fem"}, "non-relativistic"),
        (JOBS / "papers/apw-1.toml", {"radii": 5.5}, "largest legal radius is 5"),
    ],
)
def test_faults_are_named(atoms, options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(atoms, **options)


def test_an_equation_of_state_needs_a_crystal_with_room_to_shrink():
    with pytest.raises(parks.InputError, match="needs a crystal"):
        parks.eos(JOBS / "water.xyz")
    with pytest.raises(parks.InputError, match="slab has no volume"):
        parks.eos(SLAB)
    with pytest.raises(parks.InputError, match="overlap"):
        parks.eos(bulk("Al"), radii=2.7)


def test_a_cif_with_half_a_site_is_refused_and_one_with_a_site_twice_is_merged(tmp_path):
    (tmp_path / "a.cif").write_text(CIF + "H1 H 0.5 0.5 0.5 0.5\n")
    with pytest.raises(parks.InputError, match=r"partial occupancy \(H 0.5\)"):
        load_job(tmp_path / "a.cif", {})
    (tmp_path / "a.cif").write_text(CIF + "Li2 Li 1 0 0 1\n")
    assert load_job(tmp_path / "a.cif", {}).system.formula == "Li"


def test_poscar_conventions_give_the_same_energy(tmp_path):
    forms = [
        ("4.0", "0 .5 .5\n.5 0 .5\n.5 .5 0", "Direct\n0 0 0\n.5 .5 .5"),
        ("-16.0", "0 1 1\n1 0 1\n1 1 0", "Direct\n0 0 0\n.5 .5 .5"),
        ("4.0", ".5 0 .5\n0 .5 .5\n.5 .5 0", "Cartesian\n0 0 0\n.5 0 0"),
    ]
    energies = []
    for scale, cell, sites in forms:
        (tmp_path / "POSCAR").write_text(f"LiH\n{scale}\n{cell}\nLi H\n1 1\n{sites}\n")
        energies.append(parks.run(tmp_path / "POSCAR", kpts=(2, 2, 2), precision=1e-3).energy)
    assert np.ptp(energies) < 1e-6


def test_a_mesh_on_the_command_line_overrides_a_spacing_in_the_file():
    assert load_job(JOBS / "fe-magnetic.toml", {"kpts": (2, 2, 2)}).options.kpts == (2, 2, 2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("offset", "ofset", "Did you mean 'offset'"),
        (", range = 5.0, mirrored = true", "", "a range for each"),
        ('"periodic"', '"dirichlet"', 'boundary = "periodic"'),
        ("range = 5.0", "range = 11.0", "within the range of another"),
        ("precision = 1e-8", 'structure = "a.xyz"', "both a structure and"),
    ],
)
def test_faults_in_a_model_are_named(old, new, cause, tmp_path):
    (tmp_path / "a.toml").write_text((JOBS / "papers/apw-1.toml").read_text().replace(old, new))
    with pytest.raises(parks.InputError, match=cause):
        parks.run(tmp_path / "a.toml", method="nonconforming")


@pytest.mark.parametrize("path", sorted(JOBS.rglob("*.toml")), ids=lambda path: path.name)
def test_every_point_of_the_example_jobs_is_valid(path):
    job = load_job(path, {})
    for study in job.studies:
        for table in map(study.of_curve, range(len(study.curves))):
            point = table.options | table.curves[0] | {table.vary: table.values[0]}
            assert getattr(job.changed(point).options, table.vary) == table.values[0]
    assert describe(job)["method"] == job.options.method
