"""The input of Quantum ESPRESSO, WIEN2k, CASTEP, ORCA and Gaussian, and mol2."""

import numpy as np
import pytest
from ase.units import Bohr

from parks import InputError, run
from parks.job.job import load_job
from parks.physics.systems.idealisation import idealised
from tests.job.structures.samples import gaussian, loaded

WATER = "O 0 0 0.119", "H 0 0.763 -0.477", "H 0 -0.763 -0.477"


def espresso(system, species, sites, more=""):
    kinds = "".join(f"{label} 1.0 x.upf\n" for label in species)
    return (
        f"&CONTROL\n/\n&SYSTEM\n{system}, nat={len(sites)}, ntyp={len(species)}\n/\n"
        f"ATOMIC_SPECIES\n{kinds}ATOMIC_POSITIONS crystal\n" + "\n".join([*sites, more])
    )


def wien2k(lattice, lengths, *sites):
    """A site is its label, Z, and the one coordinate x = y = z of each of its atoms."""
    lines = ["title", f"{lattice:<4}LATTICE,NONEQUIV.ATOMS:{len(sites):3}", "MODE OF CALC=RELA"]
    lines.append("".join(f"{x:10.6f}" for x in (*lengths, 90, 90, 90)))
    for label, number, *places in sites:
        rows = [f"ATOM  -1: X={x:.8f} Y={x:.8f} Z={x:.8f}" for x in places]
        lines += [rows[0], f"          MULT={len(places):2}          ISPLIT= 8", *rows[1:]]
        lines.append(f"{label:<11}NPT=  781  R0=0.00010000 RMT=    1.4000   Z:{number:5.1f}")
        lines += ["LOCAL ROT MATRIX:", "", ""]
    return "\n".join([*lines, ""])


def relaxing(folder, name, text):
    (folder / name).write_text(text)
    return load_job(folder / name, {}, "relax")


OPPOSITE = "nspin=2, starting_magnetization(1)=0.5, starting_magnetization(2)=-0.5"
CASTEP = (
    "%BLOCK LATTICE_ABC\n2.5 2.5 2.5\n60 60 60\n%ENDBLOCK LATTICE_ABC\n"
    "%BLOCK POSITIONS_FRAC\nC 0 0 0\nC 1/4 1/4 1/4\n%ENDBLOCK POSITIONS_FRAC\n"
)
HEXAGONAL = np.sqrt(3) / 2


@pytest.mark.parametrize(
    ("name", "text", "formula", "group", "volume"),
    [
        (
            "a.pwi",
            espresso(f"ibrav=1, A=2.9, {OPPOSITE}", ["Cr1", "Cr2"], ["Cr1 0 0 0", "Cr2 .5 .5 .5"]),
            *("Cr2", "Pm-3m", 2.9**3),
        ),
        (
            "scf.in",
            espresso("ibrav=2, celldm(1)=6.7", ["C"], ["C 0 0 0", "C 1/4 1/4 1/4"]),
            *("C2", "Fd-3m", (6.7 * Bohr) ** 3 / 4),
        ),
        (
            "a.pwi",
            espresso("ibrav=4, A=3.2, C=5.2", ["Mg"], ["Mg 1/3 2/3 1/4", "Mg 2/3 1/3 3/4"]),
            *("Mg2", "P6_3/mmc", HEXAGONAL * 3.2**2 * 5.2),
        ),
        (
            "a.struct",
            wien2k("R", (8.1, 8.1, 21.3), ("Sb", 51, 0.234, 0.766)),
            *("Sb2", "R-3m", HEXAGONAL * 8.1**2 * 21.3 * Bohr**3 / 3),
        ),
        (
            "a.struct",
            wien2k("F", [8.9] * 3, ("Zirconium", 40, 0), ("Carbon", 6, 0.5)),
            *("ZrC", "Fm-3m", (8.9 * Bohr) ** 3 / 4),
        ),
        ("a.cell", CASTEP, "C2", "Fd-3m", 2.5**3 / np.sqrt(2)),
    ],
    ids=["antiferromagnet", "ibrav 2", "ibrav 4", "R lattice", "labels", "fractions"],
)
def test_crystals(name, text, formula, group, volume, tmp_path):
    job = loaded(tmp_path, name, text)
    assert job.source.get_chemical_formula("reduce") == formula and not job.doubts
    assert idealised(job.system).group.name == group
    assert job.source.get_volume() == pytest.approx(volume, rel=1e-6)


@pytest.mark.slow
def test_espresso_s_small_starting_value_gives_iron_its_moment(tmp_path):
    system = "ibrav=3, A=2.83, nspin=2, starting_magnetization(1)=0.1"
    (tmp_path / "a.pwi").write_text(espresso(system, ["Fe"], ["Fe 0 0 0"]))
    assert run(tmp_path / "a.pwi", precision=1e-3).magnetic_moment == pytest.approx(2.2, abs=0.15)


def test_espresso_s_fixed_directions_and_unused_physics(tmp_path):
    sites = ["Li 0 0 0 0 0 0", "H .5 .5 .5 0 1 1"]
    job = relaxing(
        tmp_path, "a.pwi", espresso("ibrav=1, A=2.6, lda_plus_u=.true.", "Li H".split(), sites)
    )
    forces = np.ones((2, 3))
    for constraint in job.source.constraints:
        constraint.adjust_forces(job.source, forces)
    assert forces.tolist() == [[0, 0, 0], [0, 1, 1]] and "lda_plus_u" in job.doubts[0]


MOL2 = """@<TRIPOS>MOLECULE
water
3 2
SMALL
USER_CHARGES

@<TRIPOS>ATOM
1 OW 0 0 0.119 O.3 1 HOH -0.834
2 HE1 0 0.763 -0.477 H 1 HOH 0.417
3 HG 0 -0.763 -0.477 H 1 HOH 0.417
@<TRIPOS>BOND
1 1 2 1
2 1 3 1
"""
IN_BOHR = [f"{r[0]} " + " ".join(str(float(x) / Bohr) for x in r.split()[1:]) for r in WATER]
VARIABLES = "O 0. 0. zo", "H 0. y zh", "H 0. -y zh", "", "zo=0.119", "y 0.763", "zh=-0.477"
Z_MATRIX = "O", "H 1 0.968186", "H 1 0.968186 2 104.0113"


@pytest.mark.parametrize(
    ("name", "text", "state"),
    [
        ("a.inp", "! PBE\n* xyz 1 2 # cation\n" + "\n".join([*WATER, "*"]), (1, 2)),
        ("a.inp", "!HF Bohrs\n*xyz 0 3\n" + "\n".join([*IN_BOHR, "*"]), (0, 3)),
        ("a.inp", "* gzmt 0 1\n" + "\n".join([*Z_MATRIX, "*"]), (0, 1)),
        ("a.mol2", MOL2, (0, 1)),
        ("a.mol2", MOL2.replace("-0.834", "0.166"), (1, 2)),
        ("a.gjf", gaussian("hf", "0 1", *VARIABLES), (0, 1)),
    ],
    ids=range(6),
)
def test_molecules(name, text, state, tmp_path):
    job = loaded(tmp_path, name, text)
    assert job.system.symbols == ["O", "H", "H"] and not job.doubts
    assert job.source.get_distances(1, [0, 2]) == pytest.approx([0.96819, 1.526], abs=1e-4)
    assert (job.system.charge, job.system.multiplicity) == state


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gjf", gaussian("opt=modredundant", "0 1", *WATER, "", "B 1 2 F")),
        (
            "a.gjf",
            gaussian("opt", "0 1", "O", "H 1 r", "H 1 s 2 a", "", "s=1.", "a=99.", "", "r=.9"),
        ),
        ("a.gjf", gaussian("opt", "0 1", "O", "H 1 r", "H 1 1. 2 99.", "Constants:", "r=.9")),
        ("a.inp", "%geom Constraints {B 0 1 C} end end\n* xyz 0 1\n" + "\n".join([*WATER, "*"])),
    ],
    ids=range(4),
)
def test_a_frozen_bond(name, text, tmp_path):
    (constraint,) = relaxing(tmp_path, name, text).source.constraints
    assert [sorted(atoms) for _, atoms in constraint.bonds] == [[0, 1]] and not constraint.angles


def test_a_scan_is_refused_only_where_it_matters(tmp_path):
    text = gaussian("opt=modredundant", "0 1", *WATER, "", "B 1 2 S 10 0.1")
    assert loaded(tmp_path, "a.gjf", text).system.formula == "H2O"
    with pytest.raises(InputError, match="line 11: 'B 1 2 S 10"):
        relaxing(tmp_path, "a.gjf", text)


def test_a_route_that_asks_for_other_physics_is_named(tmp_path):
    job = relaxing(tmp_path, "a.gjf", gaussian("B3LYP opt=(ts) scrf=(pcm)", "0 1", *WATER))
    assert "asks for ts, scrf, but is not used" in job.doubts[0]
