import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.data import s22
from ase.units import Hartree, kcal, mol

import parks
from parks.job.loading import load_reaction
from tests.support import parks_command, printed_json

KCAL = kcal / mol / Hartree


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.740848\n")
    (tmp_path / "2 h2+.xyz").write_text("2\ncharge=1\nH 0 0 0\nH 0 0 1.058354\n")
    bulk("Li", cubic=True).write(tmp_path / "li.cif")
    Atoms("Li2", [(0, 0, 0), (0, 0, 2.7)]).write(tmp_path / "li2.xyz")


def test_the_bar_meets_a_precision_in_kcal_per_mol_and_covers_the_exact_value():
    """Hartree-Fock gives -1.1336296 Ha for H2 at 1.4 bohr (Mitin, Phys. Rev. A 62, 010501)."""
    arguments = "h2.xyz -> 2 H", "--xc", "hf", "--precision", "0.01", "kcal/mol", "--json"
    result = printed_json(parks_command("reaction", *arguments, ranks=2))
    assert abs(result["reaction_energy"] - 0.1336296) <= result["error_estimate"] <= 0.01 * KCAL
    assert result["reaction"]["counts"] == [-1, 2] and result["reaction"]["precision"] < 1e-3


@pytest.mark.filterwarnings("ignore")
def test_atomisation_is_a_reaction_and_the_gas_adds_its_textbook_enthalpy():
    options = {"xc": "lda", "precision": 1e-3}
    result = parks.reaction("1/2 h2.xyz -> H", vibrations=True, temperature=200, **options)
    whole = parks.atomize("h2.xyz", **options)
    assert 2 * result.reaction_energy == pytest.approx(whole.atomization_energy, abs=1e-6)
    assert 2 * result.error_estimate == pytest.approx(whole.error_estimate, rel=0.05)
    change, kt = result.reaction, 3.1668116e-6 * 200
    assert change["zero_point_energy"] == pytest.approx(-result.results[0].zero_point_energy / 2)
    added = change["enthalpy"] - result.reaction_energy - change["zero_point_energy"]
    assert added == pytest.approx((2.5 - 3.5 / 2) * kt, rel=1e-4)
    assert change["gibbs_energy"] == pytest.approx(change["enthalpy"] - 200 * change["entropy"])


@pytest.mark.parametrize(
    ("equation", "counts"),
    [
        ("h2.xyz->2 H", [-1, 2]),
        ("0.5 * h2.xyz  →  H", [-0.5, 1]),
        ("h2.xyz+h2.xyz = 4 H", [-1, -1, 4]),
        ("2 h2+.xyz + H + H <=> h2.xyz + 1 2 h2+.xyz", [-1, -1, -1, 1, 1]),
        ("li.cif --> li2.xyz", [-1, 1]),
    ],
)
def test_equations_as_people_type_them(equation, counts):
    assert [part.count for part in load_reaction(equation, {}).parts] == counts


def test_an_option_goes_to_the_species_that_take_it():
    parts = load_reaction("li.cif -> 2 Li", {"kpts": (2, 2, 2)}).parts
    assert [part.job.options.kpts for part in parts] == [(2, 2, 2), None]


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("h2.xyz -> H", {}, "H is 2 on the left and 1 on the right"),
        ("h2.xyz -> 2 h2+.xyz", {}, "charge is 0 on the left and 1 on the right"),
        ("h2.xyz", {}, "one arrow"),
        ("h2.xyz ->", {}, "empty term"),
        ("h2.xyz -> 0 H", {}, "empty term"),
        ("h3.xyz -> 3 H", {}, "no file and no element"),
        ("h2.xyz -> 2 H", {"charge": 1}, "every species alike"),
        ("h2.xyz -> 2 H", {"temperature": 400}, "Add --vibrations"),
        ("h2.xyz -> 2 H", {"precision": "1 furlong"}, "precision"),
        ("li.cif -> li2.xyz", {"vibrations": True}, "molecules"),
    ],
)
def test_bad_equations_are_refused(equation, options, message):
    with pytest.raises(parks.InputError, match=message):
        parks.reaction(equation, **options)


REACTIONS = [
    "2 H2 + O2 -> 2 H2O", "N2 + 3 H2 -> 2 NH3", "CO + H2O -> CO2 + H2", "C2H2 + H2 -> C2H4",
    "C2H6 + H2 -> 2 CH4", "H2 + F2 -> 2 HF", "H2 + Cl2 -> 2 HCl", "H2CO + H2 -> CH3OH",
    "CH4 + OH -> CH3 + H2O", "SO2 + 3 H2 -> SH2 + 2 H2O",
]  # fmt: skip
DIMERS = "Water_dimer Ammonia_dimer Methane_dimer Formic_acid_dimer Ethene-ethyne_complex".split()


@pytest.mark.slow
def test_the_bars_of_reactions_and_dimers_cover_their_errors_and_are_not_much_larger():
    for name in set(re.findall(r"[A-Z]\w*", " ".join(REACTIONS))):
        molecule(name).write(f"{name}.xyz", format="xyz")
    equations = [re.sub(r"[A-Z]\w*", r"\g<0>.xyz", each) for each in REACTIONS]
    for name in DIMERS:
        atoms, count = s22.create_s22_system(name), s22.data[name]["dimer atoms"][0]
        for end, part in (("a", atoms[:count]), ("b", atoms[count:]), ("", atoms)):
            part.write(f"{name}{end}.xyz", format="xyz")
        equations.append(f"{name}a.xyz + {name}b.xyz -> {name}.xyz")
    limits = [parks.reaction(each, precision=1e-6).reaction_energy for each in equations]
    for precision in 1e-3, 1e-4:
        results = [parks.reaction(each, precision=precision) for each in equations]
        errors = np.abs(np.subtract([each.reaction_energy for each in results], limits))
        bars = np.array([each.error_estimate for each in results])
        print(precision, np.median(errors) / KCAL, np.median(bars) / KCAL, (errors / bars).max())
        assert (errors <= bars).all() and np.median(bars) <= 5 * np.median(errors)
