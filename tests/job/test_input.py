import ase.io
import numpy as np
import pytest
from ase import Atoms

from parks import InputError
from parks.job.job import load_job
from parks.job.structures.reader import read_structure

CLEAN = "2\nhydrogen chloride\nH 0 0 0\nCl 0 0 1.27\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.replace("\n", "\r\n").replace(" ", "\t").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("hydrogen", 'in Å, "a=b').encode("latin-1"),
        b" 2\n\n1 0 0 0\n17 0 0 1.27\n\n\n",
        b"2\n\nh1 0 0 0 0.2\nCL2 0.0 -0 12.7D-1 -0.2",
        b'2\nProperties=species:S:1:pos:R:3:q:R:1 pbc="F F F"\nH 0 0 0 1\nCl 0 0 1.27 -1\n',
    ],
)
def test_xyz_dialects_give_the_same_molecule(data, tmp_path):
    (tmp_path / "a.xyz").write_bytes(data)
    assert read_structure(tmp_path / "a.xyz").atoms == Atoms("HCl", [(0, 0, 0), (0, 0, 1.27)])


def test_other_formats_go_through_ase(tmp_path):
    ase.io.write(tmp_path / "a@1.json", Atoms("HCl", [(0, 0, 0), (0, 0, 1.27)]), parallel=False)
    assert load_job(tmp_path / "a@1.json", {}).system.positions[1, 2] == pytest.approx(
        1.27 / 0.52917721
    )


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.xyz", "", "is empty"),
        ("a.xyz", "\n \n", "line 1: expected the number"),
        ("a.xyz", CLEAN[2:], "line 1: expected the number"),
        ("a.xyz", "3" + CLEAN[1:], "as 3, but 2 lines"),
        ("a.xyz", "1" + CLEAN[1:], "as 1, but 2 lines"),
        ("a.xyz", 2 * CLEAN, "holds 2 structures"),
        ("a.xyz", CLEAN.replace("Cl", "Xx"), "line 4: unknown element 'Xx'"),
        ("a.xyz", CLEAN.replace("Cl", "X"), "line 4: unknown element 'X'"),
        ("a.xyz", CLEAN.replace("1.27", "1,27"), "line 4: '1,27' is not a coordinate"),
        ("a.xyz", CLEAN.replace("1.27", "nan"), "line 4: 'nan' is not a coordinate"),
        ("a.xyz", CLEAN.replace(" 1.27", ""), "line 4: expected an element and"),
        ("a.xyz", CLEAN.replace("hydrogen", 'Lattice="9 0 0 0 9 0 0 0 9" pbc="T F F"'), "periodic"),
        ("a.cif", "nonsense", "a.cif"),
        ("a.unheard", "nonsense", "no known format"),
        ("a.toml", "xc = lda", "not valid TOML.*line 1"),
        ("a.toml", 'xc = "lda"', "names no structure"),
        ("a.toml", 'structur = "b.xyz"', "Did you mean 'structure'"),
        (
            "a.toml",
            'structure = "b.xyz"\nprecison = 1e-5',
            "a.toml, line 2: .* Did you mean 'precision'",
        ),
        ("a.toml", 'structure = "b.xyz"\nprecision = 1e-12', "between 1e-7"),
        ("a.toml", 'structure = "b.xyz"\ncharge = 0.5', "charge = 0.5"),
        ("a.toml", 'structure = "b.xyz"\ncharge = true', "charge = True"),
        ("a.toml", 'structure = "b.xyz"', "b.xyz does not exist"),
        ("a.toml", "format_version = 2", "Upgrade"),
    ],
)
def test_faults_are_named(name, text, cause, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_job(tmp_path / name, {})


def test_overrides_win_and_paths_are_relative_to_the_job_file(tmp_path):
    (tmp_path / "b.xyz").write_text(CLEAN)
    (tmp_path / "a.toml").write_text(
        'structure = "b.xyz"\nxc = "pz"\ncharge = 1\nmax-iterations = 7\noutput = "out"'
    )
    job = load_job(tmp_path / "a.toml", {"xc": "lda"})
    assert (job.options.xc, job.options.max_iterations, job.options.output) == (
        "lda",
        7,
        tmp_path / "out",
    )
    assert job.system.electrons == (9, 8) and np.array_equal(job.system.numbers, [1, 17])
