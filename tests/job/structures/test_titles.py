"""What a title, or the `info` of ASE's atoms, states is used or refused by name."""

import gzip

import ase.io
import pytest
from ase.build import molecule
from ase.units import Bohr

import parks
from parks.calculator import Parks
from parks.job.job import load_job
from tests.job.structures.samples import loaded, xyz

HYDROXYL = "O 0 0 0", "H 0 0 0.97"
BOX = 'Lattice="5 0 0 0 5 0 0 0 5"'


@pytest.mark.parametrize(
    ("title", "state"),
    [
        ("Charge: \N{MINUS SIGN}1", (-1, 1)),
        ("charge -1", (-1, 1)),
        ("q=-1", (-1, 1)),
        ("-1 1 hydroxide", (-1, 1)),
        ("charge 1+, triplet", (1, 3)),
        ("net_charge=1 uhf=2", (1, 3)),
        ("charge=0 2S+1=4", (0, 4)),
        ("energy: -75.3 gnorm: 0.001 nuclear charge 9", (0, 2)),
        ("1 2 3 frames", (0, 2)),
    ],
)
def test_a_title_gives_the_state_as_a_file_and_through_ase(title, state, tmp_path):
    system = loaded(tmp_path, "a.xyz", xyz(title, *HYDROXYL)).system
    assert (system.charge, system.multiplicity) == state
    if "=" in title and "2S" not in title:
        system = load_job(ase.io.read(tmp_path / "a.xyz", parallel=False), {}).system
        assert (system.charge, system.multiplicity) == state


@pytest.mark.parametrize("title", ["hydroxide anion", "OH-", "1 3 cation of water"])
def test_a_title_that_hints_at_a_charge_needs_the_option(title, tmp_path):
    with pytest.raises(parks.InputError, match=r"line 2: .*--charge overrides it"):
        loaded(tmp_path, "a.xyz", xyz(title, *HYDROXYL))
    assert loaded(tmp_path, "a.xyz", xyz(title, *HYDROXYL), charge=-1).system.charge == -1


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Units: Bohr", Bohr),
        ("units=a0", Bohr),
        ("coordinates in a.u.", Bohr),
        ("E = -75 a.u., forces in Ha/bohr", 1),
    ],
)
def test_a_title_gives_the_unit(title, unit, tmp_path):
    job = loaded(tmp_path, "a.xyz", xyz(title, "O 0 0 0", "H 0 0 1.4"))
    assert job.source.get_distance(0, 1) == pytest.approx(1.4 * unit)


def test_the_calculator_follows_the_info_of_the_atoms():
    atoms = molecule("H2", calculator=Parks(xc="lda", precision=1e-3))
    neutral = atoms.get_potential_energy()
    atoms.info["charge"] = 1
    assert atoms.get_potential_energy() - neutral == pytest.approx(16.2, abs=0.4)  # eV, vertical


def test_an_atom_in_a_box_keeps_its_multiplicity(tmp_path):
    (tmp_path / "h.xyz").write_text(xyz(f"{BOX} multiplicity=2", "H 0 0 0"))
    result = parks.run(tmp_path / "h.xyz", xc="lda", precision=1e-3, kpts=(2, 2, 2))
    assert result.energy == pytest.approx(-0.478671, abs=2e-3)  # NIST; -0.4457 without spin


@pytest.mark.filterwarnings("ignore:The crystal has")
def test_a_molecule_in_too_large_a_box_is_told_the_way_out():
    water = molecule("H2O", cell=[30] * 3, pbc=True)
    with pytest.raises(parks.InputError, match=r'GB of memory.*pbc="F F F"'):
        parks.run(water)


@pytest.mark.parametrize("name", ["a.xyz.txt", "a.XYZ.GZ", "poscar", "contcar_2.txt", "\udce9.xyz"])
def test_names_as_people_save_them(name, tmp_path):
    poscar = "OH\n1\n6 0 0\n0 6 0\n0 0 6\nO H\n1 1\nCartesian\n0 0 0\n0 0 0.97\n"
    text = (xyz("", *HYDROXYL) if "xyz" in name.lower() else poscar).encode()
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith("GZ") else text)
    assert load_job(tmp_path / name, {}).source.get_distance(0, 1) == pytest.approx(0.97)


def test_a_job_file_knows_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "a.xyz").write_text(xyz("", *HYDROXYL))
    job = loaded(tmp_path, "a.toml", 'structure = "~/a.xyz"\noutput = "~/out"\n')
    assert job.system.symbols == ["O", "H"] and job.options.output == tmp_path / "out"
