"""A file's charge, spin, moments, isotopes and units are used, unless an option overrides them."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.units import Bohr

from parks import InputError
from parks.job.identity import describe
from parks.job.job import load_job
from tests.job.structures.samples import (
    AMIDE,
    AMIDE_BONDS,
    AMIDE_ROWS,
    V3000,
    Z_MATRIX,
    gaussian,
    loaded,
    mol,
    pdb,
    xyz,
)
from tests.support import parks_command, printed_json

IN_BOHR = [f"{s} {x / Bohr} {y / Bohr} {z / Bohr}" for s, x, y, z in AMIDE]
TURBOMOLE = "".join(f"{x} {y} {z} {s.lower()}\n" for s, x, y, z in AMIDE)
NWCHEM = "geometry{}\n" + "".join(f" {row}\n" for row in AMIDE_ROWS) + "end\n\ntask dft\n"
NAMED = [(f" {s}{'E' * (s == 'H'):<2}", x, y, z) for s, x, y, z in AMIDE]
COLUMNS = "Properties=species:S:1:pos:R:3"
ANION, RADICAL, TRIPLET = (-1, (10,)), (0, (5, 4)), (1, (5, 3))


def with_column(name, values):
    rows = (f"{row} {value}" for row, value in zip(AMIDE_ROWS, values, strict=True))
    return xyz(f"{COLUMNS}:{name}:R:1", *rows)


@pytest.mark.parametrize(
    ("name", "text", "state"),
    [
        ("a.xyz", xyz("Charge = -1, it's amide", *AMIDE_ROWS), ANION),
        ("a.xyz", xyz("1 3", *AMIDE_ROWS), TRIPLET),
        ("a.xyz", xyz("charge=1 spin=3", *AMIDE_ROWS), TRIPLET),
        ("a.xyz", xyz("charge=1 spin=2", *AMIDE_ROWS), TRIPLET),
        ("a.xyz", xyz("spin=0.5 units=Bohr", *IN_BOHR), RADICAL),
        ("a.xyz", with_column("initial_charges", [-1.4, 0.2, 0.2]), ANION),
        ("a.xyz", with_column("magmoms", [1.2, 0.9, 0.9]), (0, (6, 3))),
        (
            "a.xyz",
            xyz(
                "",
                *(
                    f"{s} {z}.0 {x} {y} {w}"
                    for (s, x, y, w), z in zip(AMIDE, (7, 1, 1), strict=True)
                ),
            ),
            RADICAL,
        ),
        ("a.xyz", xyz("", *(f"{i + 1} {row}" for i, row in enumerate(AMIDE_ROWS))), RADICAL),
        (
            "a.xyz",
            xyz("gdb 7", *AMIDE_ROWS).replace("0.1", "1.*^-1") + "1500. 3e3 3e3\nN N",
            RADICAL,
        ),
        ("a.gjf", gaussian("upbepbe/sto-3g", "1 3", *AMIDE_ROWS), TRIPLET),
        ("a.com", gaussian("hf Units=(AU)", "-1 1", *IN_BOHR), ANION),
        ("a.gjf", Z_MATRIX + "\n--Link1--\n# freq geom=check\n\nagain\n\n-1 1\n", ANION),
        ("a.sdf", mol([(*AMIDE[0], 5), *AMIDE[1:]], AMIDE_BONDS) + "$$$$\n", ANION),
        ("a.mol", mol(AMIDE, AMIDE_BONDS, "M  CHG  1   1   1", "M  RAD  1   1   3"), TRIPLET),
        ("a.mol", mol([(*AMIDE[0], 4), *AMIDE[1:]], AMIDE_BONDS).lstrip("\n"), RADICAL),
        ("a.mol", V3000, ANION),
        ("a.pdb", pdb([(*NAMED[0], " N", "1-"), *NAMED[1:]]), ANION),
        ("a.pdb", pdb(NAMED, "    1.000" * 3 + "  90.00" * 3 + " P 1"), RADICAL),
        ("a.pdb", pdb(NAMED, "    0.000" * 3 + "   0.00" * 3), RADICAL),
        ("a.tmol", f"$coord angs\n{TURBOMOLE}$eht charge=1 unpaired=2\n$end\n", TRIPLET),
        ("a.nwi", "charge -1\n" + NWCHEM.format(" units angstrom"), ANION),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 8 else "",
)
def test_each_format_gives_the_same_nuclei_and_its_own_state(name, text, state, tmp_path):
    job = loaded(tmp_path, name, text)
    expected = Atoms("NH2", [atom[1:] for atom in AMIDE])
    assert job.kind == "molecule" and job.system.symbols == ["N", "H", "H"] and not job.doubts
    assert job.source.get_all_distances() == pytest.approx(expected.get_all_distances(), abs=1e-5)
    assert (job.system.charge, job.system.electrons) == state


@pytest.mark.parametrize(
    ("options", "state"),
    [
        ({"multiplicity": 1}, (1, (8,))),
        ({"unpolarized": True}, (1, (8,))),
        ({"charge": 1}, TRIPLET),
        ({"charge": 0}, RADICAL),
    ],
)
def test_an_option_overrides_the_file_and_the_log_says_so(options, state, tmp_path):
    job = loaded(tmp_path, "a.gjf", gaussian("hf", "1 3", *AMIDE_ROWS), **options)
    assert (job.system.charge, job.system.electrons) == state
    assert ("overridden" in job.remarks[-1]) == (state != TRIPLET)
    assert job.changed({"xc": "lda"}).system.electrons == state[1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.xyz", xyz("charge=0.5", *AMIDE_ROWS), "line 2: the charge is 0.5"),
        ("a.xyz", xyz("charge=-1 mult=2", *AMIDE_ROWS), "impossible.*Read from .*multiplicity 2"),
        ("a.xyz", xyz("", "N 3 0.0 0.0 0.1", "H 5 0.0 0.8 0.7"), "not clear which three columns"),
        ("a.xyz", xyz("", *AMIDE_ROWS) + "Tv 5 0 0\n", "line 6: 'Tv' after the atoms"),
        ("a.xyz", xyz('lattice="4 4 4"', "Al 0 0 0"), "Lattice has 3 values"),
        ("a.xyz", xyz('Lattice="4 0 0 0 4 0 0 0 20" charge=1', "Al 0 0 0"), "charged slab"),
        ("a.mol", mol(AMIDE, AMIDE_BONDS), "leaves 1 hydrogens implicit"),
        ("a.mol", mol([("F", 0, 0, 0), ("H", 1.5, 0, 0)], [(1, 2, 1)], kind="2D"), "flat drawing"),
        ("a.sdf", 2 * (V3000 + "$$$$\n"), "holds 2 structures"),
        ("a.mol", mol(AMIDE, [], "M  ISO  1   1  99"), "N has no isotope 99"),
        ("a.gjf", gaussian("hf", "0 1", "He 0 0 0", "He-Bq 0 0 3"), "ghost atom"),
        ("a.gjf", gaussian("hf", "0 1", "H", "H 1 r"), "'r' is not a coordinate"),
        ("a.pdb", 2 * pdb(NAMED), "holds 2 structures"),
        ("a.pdb", pdb(NAMED).replace("1.00", "0.50"), "partial occupancy"),
        ("a.pdb", pdb([(" O  ", 0, 0, 0)], residue="HOH"), "HOH but no hydrogen"),
        ("a.nwi", NWCHEM.format(" units bohr"), "line 1: .* a unit other than angstrom"),
        ("coord", f"$coord\n{TURBOMOLE}$periodic 3\n$end\n", "line 5: this file has a lattice"),
    ],
    ids=lambda value: value if len(value) < 40 and "\n" not in value else "",
)
def test_what_cannot_be_trusted_is_refused(name, text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", xyz("", "Cl 0 0 0", "D 0 0 1.27")),
        ("a.xyz", xyz(f"{COLUMNS}:masses:R:1", "Cl 0 0 0 35.45", "H 0 0 1.27 2.0141")),
        ("a.gjf", gaussian("hf", "0 1", "Cl 0 0 0", "H(Iso=2) 0 0 1.27")),
        ("a.mol", mol([("Cl", 0, 0, 0), ("H", 0, 0, 1.27)], [(1, 2, 1)], "M  ISO  1   2   2")),
        ("a.pdb", pdb([("CL  ", 0, 0, 0), (" D1 ", 0, 0, 1.27)])),
        ("POSCAR", "\n5\n1 0 0\n0 1 0\n0 0 1\nCl D\n1 1\nCartesian\n0 0 0\n0 0 .254\n"),
    ],
    ids=range(6),
)
def test_deuterium_is_hydrogen_with_its_own_mass(name, text, tmp_path):
    described = describe(job := loaded(tmp_path, name, text))
    assert described["symbols"] == ["Cl", "H"] and "2 (H) 2.0141" in job.remarks[-1]
    assert described["masses"] == pytest.approx([35.45, 2.0141], abs=1e-4)


@pytest.mark.parametrize(
    "comment",
    [
        'LATTICE="2.5 0 0 0 2.5 0 0 0 3.5" properties=Species:S:1:Pos:R:3:magmom:R:1',
        f"Lattice=[[2.5, 0, 0], [0, 2.5, 0], [0, 0, 3.5]] pbc=[T, True, T] {COLUMNS}:magmoms:R:1",
    ],
)
def test_extended_xyz_in_any_spelling_gives_the_magnetic_crystal(comment, tmp_path):
    text = xyz(comment, "Ni 0 0 0 0.6", "Ni 1.25 1.25 1.75 -0.6")
    crystal = loaded(tmp_path, "a.xyz", text).system
    assert crystal.cell * Bohr == pytest.approx(np.diag([2.5, 2.5, 3.5]))
    assert crystal.moments.tolist() == [0.6, -0.6]
    assert loaded(tmp_path, "a.xyz", text, magnetic=False).system.moments is None


def test_a_poscar_s_wrapped_lines_and_a_pdb_s_space_group(tmp_path):
    rows = "wrapped\n3.6\n1 0 0\n0 1 0\n0 0 1\nCu Au\nCu\n1 1\n2\nDirect\n"
    rows += "0 .5 .5\n0 0 0\n.5 0 .5\n.5 .5 0\n"
    assert loaded(tmp_path, "POSCAR", rows).system.symbols == ["Cu", "Au", "Cu", "Cu"]
    cell = "    3.615" * 3 + "  90.00" * 3 + " F m -3 m"
    assert loaded(tmp_path, "a.pdb", pdb([("CU  ", 0, 0, 0)], cell)).system.formula == "Cu4"


def test_ase_s_own_files_and_crystals_keep_their_moments(tmp_path):
    ase.io.write(tmp_path / "a.traj", molecule("O2"), parallel=False)
    assert load_job(tmp_path / "a.traj", {}).system.electrons == (9, 7)
    iron = bulk("Fe", cubic=True)
    iron.set_initial_magnetic_moments([2, -2])
    crystal = load_job(iron, {}).system
    assert crystal.moments.tolist() == [2, -2] and not crystal.spin_is_free
    for options in {"magnetic": False}, {"unpolarized": True}:
        crystal = load_job(iron, options).system
        assert crystal.moments is None and not crystal.spin_is_free


def test_a_dry_run_echoes_the_file_and_warns_before_any_work(tmp_path):
    (tmp_path / "a.xyz").write_text(xyz("charge=1 mult=3", *IN_BOHR))
    plan = printed_json(
        process := parks_command("run", "a.xyz", "--dry-run", "--json", cwd=tmp_path)
    )
    assert (plan["kind"], plan["job"]["charge"], plan["job"]["multiplicity"]) == ("molecule", 1, 3)
    assert "File        charge 1; multiplicity 3" in process.stderr
    assert "As bohr" in plan["warnings"][0] and plan["warnings"][0] in process.stderr
