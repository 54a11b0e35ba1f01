import io

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.stress import full_3x3_to_voigt_6_stress
from ase.units import GPa, Hartree
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import parks
from parks.physics.elasticity import distinct_strains, elastic_tensor, moduli
from tests.support import StoppingAt

pytestmark = pytest.mark.filterwarnings("ignore")


@given(st.sampled_from(["C1", "C2", "D2", "C3", "D4", "D6", "T", "O"]), st.integers(0, 999))
def test_the_distinct_strains_give_the_whole_tensor_in_any_frame(group, seed):
    random = np.random.default_rng(seed)
    turn = Rotation.from_quat(random.normal(size=4)).as_matrix()
    rotations = turn @ Rotation.create_group(group).as_matrix().reshape(-1, 3, 3) @ turn.T
    bonds = (rotations @ random.normal(size=(3, 9))).swapaxes(1, 2).reshape(-1, 3)
    squares = bonds[:, :, None] * bonds[:, None]  # springs along bonds that have the symmetry
    strains = distinct_strains(rotations)
    stresses = np.einsum("bij,bkl,nkl->nij", squares, squares, strains)
    expected = full_3x3_to_voigt_6_stress(squares).T @ full_3x3_to_voigt_6_stress(squares)
    assert elastic_tensor(rotations, strains, stresses) == pytest.approx(expected, abs=1e-8)


def test_a_cube_needs_two_strains_and_an_isotropic_solid_has_lame_s_moduli():
    assert len(distinct_strains(Rotation.create_group("O").as_matrix())) == 2
    tensor = np.diag([60.0] * 3 + [30] * 3)
    tensor[:3, :3] += 40
    assert list(moduli(tensor).values()) == pytest.approx([60, 30, 540 / 7, 2 / 7])


def test_a_vacuum_is_refused():
    with pytest.raises(parks.InputError, match="no vacuum"):
        parks.elastic(Atoms("Li", cell=[3, 3, 0], pbc=(1, 1, 0)))


@pytest.mark.thorough
def test_a_resumed_run_has_the_bulk_modulus_of_the_energy_s_curvature(tmp_path):
    atoms, options = bulk("LiH", "rocksalt", a=3.92), {"xc": "lda", "kpts": (3, 3, 3)}
    with pytest.raises(parks.ConvergenceError, match="--restart"):
        parks.elastic(atoms, output=tmp_path, log=StoppingAt("Strain      3 of 4"), **options)
    result = parks.elastic(
        atoms, output=tmp_path, restart=True, log=(log := io.StringIO()), **options
    )
    assert log.getvalue().count("Strain   ") == 2
    curve = parks.eos(atoms, **options)
    fit = np.polynomial.Polynomial.fit(curve.volumes, curve.energies, 3)
    expected = atoms.get_volume() * fit.deriv(2)(atoms.get_volume()) * Hartree / GPa
    assert result.elastic["bulk_modulus"] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_silicon_s_constants_are_the_known_ones_of_pbe():
    """With clamped ions C44 would be about 100 GPa."""
    constants = np.array(parks.elastic(bulk("Si", a=5.469)).elastic_constants)
    print(constants.round(1))
    assert constants[[0, 0, 3], [0, 1, 3]] == pytest.approx([153, 57, 75], abs=2)
