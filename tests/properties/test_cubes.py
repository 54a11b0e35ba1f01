import numpy as np
import pytest
from ase.io.cube import read_cube
from ase.units import Bohr

from tests.support import parks_command


def test_the_hydrogen_atom_s_potential_and_a_lumo_orthogonal_to_1s(tmp_path):
    """Hartree-Fock is exact for it."""
    (tmp_path / "h.xyz").write_text("1\n\nH 0.3 0.2 0.1\n")
    command = "run h.xyz --xc hf --cube-spacing 0.3".split()
    assert parks_command(*command, cwd=tmp_path).returncode == 0
    more = "--restart --cube potential,lumo".split()
    assert parks_command(*command, *more, ranks=2, cwd=tmp_path).returncode == 0

    def read(name):
        with (tmp_path / "h.parks" / name).open() as file:
            cube = read_cube(file)
        steps = np.moveaxis(np.indices(cube["data"].shape), 0, -1)
        arms = cube["origin"] + steps @ cube["spacing"] - cube["atoms"].positions
        r = np.linalg.norm(arms, axis=-1) / Bohr
        return r[r > 0.2], cube["data"][r > 0.2]

    r, potential = read("potential.cube")
    assert potential == pytest.approx((1 + 1 / r) * np.exp(-2 * r), abs=5e-4)
    r, lumo = read("lumo-up.cube")
    assert abs(lumo @ np.exp(-r)) * 0.3**3 < 0.01 and 0 < lumo @ lumo * 0.3**3 < 1
