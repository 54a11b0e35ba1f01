"""CIFs give the crystal that they describe, or are refused."""

import ase.io
import numpy as np
import pytest
from ase.units import Bohr

from parks import InputError
from parks.physics.systems.idealisation import idealised
from tests.job.structures.samples import MAGNETIC, cif, listed, loaded, moments, named

GERMANIUM, ARSENIC = "5.658 5.658 5.658", "3.760 3.760 10.548 90 90 120"
SALT = {"cell": "4.213 4.213 4.213", "sites": ["Mg1 0 0 0", "O1 .5 .5 .5"]}
ROCK_SALT, DIAMOND = named("F m -3 m"), named("F d -3 m")
INVERSION = listed("x,y,z", "1/5-X, -y, 0.5-z")


def formula(text, units=None):
    return f"_chemical_formula_sum '{text}'" + f"\n_cell_formula_units_Z {units}" * bool(units)


def germanium(*lines, x=0.125, **keys):
    return cif(GERMANIUM, *lines, sites=[f"Ge {x} {x} {x} {keys.pop('more', '')}"], **keys)


def salt(*lines, sites=SALT["sites"], **keys):
    return cif(SALT["cell"], *lines, sites=sites, **keys)


RIGHT = {
    "origin 2": (germanium(named("F d -3 m :2")), "Ge8", 227),
    "origin 2 as in the ICSD": (germanium(named("F d -3 m Z")), "Ge8", 227),
    "origin 1": (germanium(named("Fd-3m:1"), x=0), "Ge8", 227),
    "origin by a code": (
        germanium(DIAMOND, "_space_group.IT_coordinate_system_code 2"),
        "Ge8",
        227,
    ),
    "origin by Z": (germanium(DIAMOND, formula("Ge", 8)), "Ge8", 227),
    "origin by a multiplicity": (
        germanium(DIAMOND, more="8a", columns="Wyckoff_symbol"),
        "Ge8",
        227,
    ),
    "full symbol": (germanium(named("F 41/d -3 2/m (origin choice 2)")), "Ge8", 227),
    "Hall symbol": (germanium("_space_group_name_Hall '-F 4vw 2vw 3'"), "Ge8", 227),
    "hexagonal axes": (cif(ARSENIC, named("R-3m"), sites=["As 0 0 .2271"]), "As6", 166),
    "rhombohedral axes by the cell": (
        cif("4.132 4.132 4.132 54.13 54.13 54.13", named("R -3 m"), sites=["As .227 .227 .227"]),
        "As2",
        166,
    ),
    "other axes": (
        cif("4.33 11.18 3.98", named("Pbnm"), sites=["Sn .115 .118 .25", "S .478 .85 .25"]),
        "Sn4S4",
        62,
    ),
    "operations about another origin": (
        cif("4 4.4 5", named("P -1"), INVERSION, sites=["K .2 .2 .03", "F .5 .7 .2"]),
        "K2F2",
        2,
    ),
    "thirds to three digits": (
        cif("2.665 2.665 4.947 90 90 120", named("P6_3/mmc"), sites=["Zn .333 .667 .25"]),
        "Zn2",
        194,
    ),
    "lengths that differ by rounding": (
        cif("4.2131(2) 4.2130 4.2131", ROCK_SALT, sites=SALT["sites"]),
        "Mg4O4",
        225,
    ),
    "number, comment and unknowns": (
        salt("_space_group_IT_number 225 # cubic", "_cell_volume ?", named("?").replace("'", "")),
        "Mg4O4",
        225,
    ),
    "unquoted name": (salt("_symmetry_space_group_name_H-M F m -3 m"), "Mg4O4", 225),
    "dummy and empty sites": (
        salt(
            ROCK_SALT,
            sites=["Mg 0 0 0 . d", "Q1 ? ? ? 1 dum", "Li .25 .25 .25 0.0 d", "O .5 .5 .5 ? ."],
            columns="occupancy calc_flag",
        ),
        "Mg4O4",
        225,
    ),
    "one site and no loop": (
        germanium(named("Fd-3m:2")).split("loop_")[0]
        + "_atom_site_label Ge1\n"
        + "".join(f"_atom_site_fract_{axis} 0.125\n" for axis in "xyz"),
        "Ge8",
        227,
    ),
    "all atoms and all operations": (
        salt(ROCK_SALT, sites=["Mg 0 0 0", "Mg 0 .5 .5", "O .5 .5 .5"]),
        "Mg4O4",
        225,
    ),
    "the whole cell as formula": (salt(ROCK_SALT, formula("Mg4 O4", 4)), "Mg4O4", 225),
    "labels in capitals": (salt(ROCK_SALT, sites=["NI1 0 0 0", "OT1 .5 .5 .5"]), "Ni4O4", 225),
    "labels by the formula": (
        salt(ROCK_SALT, formula("Co O"), sites=["CO1 0 0 0", "OS1 .5 .5 .5"]),
        "Co4O4",
        225,
    ),
    "water's label": (
        cif("4 4.1 4.2", sites=["Wat1 0 0 0", "D1 .24 0 0", "D2 -.06 .23 0"]),
        "OH2",
        6,
    ),
    "SHELXL's multiplicities": (
        salt(ROCK_SALT, sites=["Mg 0 0 0 48", "O .5 .5 .5 48"], columns="symmetry_multiplicity"),
        "Mg4O4",
        225,
    ),
}


@pytest.mark.parametrize("case", RIGHT)
def test_the_crystal_is_the_one_described(case, tmp_path):
    text, atoms, group = RIGHT[case]
    job = loaded(tmp_path, "a.cif", text)
    assert (job.system.formula, idealised(job.system).group.number) == (atoms, group)
    assert not job.doubts


WRONG = {
    "formula": (salt(ROCK_SALT, formula("Mg O2")), "formula is Mg O2, but the sites give Mg4 O4"),
    "Z": (germanium(named("Fd-3m:1"), formula("Ge", 8)), "Z = 8, but the sites give Ge16"),
    "hydrogen in the formula": (salt(ROCK_SALT, formula("H Mg O")), "Hydrogen has no sites"),
    "hydrogen in a label": (salt(ROCK_SALT, sites=["Mg 0 0 0", "Wat .5 .5 .5"]), "has no sites"),
    "multiplicity": (
        germanium(named("Fd-3m:1"), more="8", columns="symmetry_multiplicity"),
        "multiplicity 8, but it has 16 atoms in F d -3 m:1",
    ),
    "number and name": (
        salt(ROCK_SALT, "_space_group_IT_number 221"),
        "by the number 221 the space group is 221, but by F m -3 m it is 225",
    ),
    "name and operations": (salt(ROCK_SALT, listed("x,y,z")), "is 225, but by the listed .* is 1"),
    "no group": (salt(listed("x,y,z", "-y,x,z")), "do not form a group"),
    "no operation": (salt(listed("x,y,z", "x,x,z")), "line 11: 'x,x,z' is no symmetry operation"),
    "cell and group": (cif("4 4 5", ROCK_SALT, sites=["Al 0 0 0"]), "4 4 5 90 90 90 does not have"),
    "volume": (salt(ROCK_SALT, "_cell_volume 18.69"), "18.69 angstrom.3, but .* give 74.778"),
    "no cell": (cif("4 4 4 30 40 100", sites=["Al 0 0 0"]), "no cell has"),
    "unknown group": (salt(named("F q -3 m")), "'F q -3 m' is unknown"),
    "open origin": (
        cif("19 19 19", named("P n -3"), sites=["Ar .1 .23 .37"]),
        r"does not say which setting.*'P n -3:1' \(Ar24\) or 'P n -3:2'",
    ),
    "two elements on a site": (salt(sites=["Mg1 0 0 0", "Ni1 1 0 0"]), "Mg1 and the site Ni1 are"),
    "ambiguous label": (salt(sites=["CA1 0 0 0"]), "CA1 may be C or Ca"),
    "unknown coordinate": (salt(sites=["Mg 0 0 0", "O ? .5 .5"]), "site O lacks coordinates"),
    "a tag twice": (salt("_cell_length_a 5"), "_cell_length_a is given twice"),
    "modulated": (salt("_cell_modulation_dimension 1"), "modulated"),
    "two blocks": (2 * salt(ROCK_SALT), "holds 2 structures"),
    "a moment against its site": (
        salt(listed("x,y,z,+1", "-x,-y,-z,-1", tag=MAGNETIC), moments("Mg1 0 0 1")),
        "moment of the site Mg1 is not kept",
    ),
}


@pytest.mark.parametrize("case", WRONG)
def test_a_contradiction_is_refused_with_both_sides(case, tmp_path):
    with pytest.raises(InputError, match=WRONG[case][1]):
        loaded(tmp_path, "a.cif", WRONG[case][0])


@pytest.mark.parametrize(("x", "origin"), [(0, 1), (0.125, 2)])
def test_an_open_origin_that_the_bonds_decide_is_warned_of(x, origin, tmp_path):
    job = loaded(tmp_path, "a.cif", germanium(DIAMOND, x=x))
    assert job.system.formula == "Ge8" and f"F d -3 m:{origin} is taken" in job.doubts[0]


@pytest.mark.parametrize(
    ("operations", "moment", "expected"),
    [
        (["x,y,z,+1", "x+1/2,y+1/2,z+1/2,-1"], "0 0 2", [2, -2]),
        (["x,y,z,+1", "x+1/2,y+1/2,z+1/2,+1"], "1.2 1.6 0", [2, 2]),
        # A moment is an axial vector: a mirror keeps its normal part, and reverses the rest.
        (["x,y,z,+1", "x+1/2,y+1/2,-z+1/2,+1"], "0 0 2", [2, 2]),
        (["x,y,z,+1", "x+1/2,y+1/2,-z+1/2,+1"], "2 0 0", [2, -2]),
    ],
)
def test_magnetic_operations_carry_the_moments(operations, moment, expected, tmp_path):
    # Lists in brackets are newer than gemmi's grammar.
    vector = "loop_\n_parent_propagation_vector.id\n_parent_propagation_vector.kxkykz\nk1 [1 1 1]"
    lines = vector, listed(*operations, tag=MAGNETIC), moments(f"Mn1 {moment}")
    text = cif("3.1 3.1 3.1", *lines, sites=["Mn1 0 0 0"])
    assert loaded(tmp_path, "a.mcif", text).system.moments.tolist() == expected
    assert loaded(tmp_path, "a.cif", text, unpolarized=True).system.moments is None


@pytest.mark.parametrize("case", ["origin 1", "hexagonal axes", "thirds to three digits"])
def test_atoms_are_numbered_and_placed_as_by_ase_which_stored_results_have(case, tmp_path):
    text = RIGHT[case][0].replace("Fd-3m:1", "Fd-3m").replace("P6_3", "P63")
    text = text.replace(".333 .667", ".33333 .66667")
    (tmp_path / "theirs.cif").write_text(
        text.replace("loop_", f"_space_group_IT_number {RIGHT[case][2]}\nloop_")
    )
    theirs = ase.io.read(tmp_path / "theirs.cif", parallel=False)
    ours = loaded(tmp_path, "a.cif", text).system
    assert np.abs(ours.positions - theirs.positions / Bohr).max() < 1e-12
