"""The dielectric tensor, Born charges and polar phonons."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ase.io import write
from ase.units import Bohr, Hartree, _amu, _me, invcm

import parks
from parks.physics.tensors import from_products, from_values, spanning_directions
from tests.support import SMALL_BASIS, StoppingAt, parks_command, printed_json

pytestmark = pytest.mark.filterwarnings("ignore:The basis errs")
SALT = bulk("LiF", "rocksalt", a=4.0)
CHEAP = SMALL_BASIS | {"xc": "lda", "kpts": (2, 2, 2), "cutoff": 3.0, "supercell": (1, 1, 1)}


@pytest.mark.parametrize(("generator", "counts"), [([1, 1, 1], (3, 6)), ([-1, -1, 1], (3, 4))])
def test_a_tensor_follows_from_the_directions_that_symmetry_leaves(generator, counts):
    rotations = np.unique([np.eye(3), np.diag(generator)], axis=0)
    tensor = np.mean(rotations @ np.random.default_rng(0).normal(size=(3, 3)) @ rotations, axis=0)
    few, more = (spanning_directions(rotations, np.eye(3), squared) for squared in (False, True))
    assert (len(few), len(more)) == counts
    assert from_products(rotations, few, few @ tensor.T) == pytest.approx(tensor)
    values = np.einsum("na,ab,nb->n", more, tensor, more)
    assert from_values(rotations, more, values) == pytest.approx((tensor + tensor.T) / 2)


@pytest.mark.thorough
def test_helium_follows_clausius_and_mossotti():
    atoms = bulk("He", "fcc", a=5.6)
    found = parks.run(atoms, xc="lda", kpts=(2, 2, 2), dielectric=True)
    epsilon = found.dielectric_tensor[0][0]
    alpha = 3 / (4 * np.pi) * atoms.get_volume() / Bohr**3 * (epsilon - 1) / (epsilon + 2)
    # The free atom's is that of Stott and Zaremba, Phys. Rev. A 21, 12. Without local fields, 1.81.
    assert alpha == pytest.approx(1.66, abs=0.02)
    assert not np.any(found.born_charges)


@pytest.fixture(scope="module")
def fluoride(tmp_path_factory):
    options = CHEAP | {"output": tmp_path_factory.mktemp("phonons")}
    with pytest.raises(parks.ConvergenceError, match="Stopped"):
        parks.phonons(SALT, log=StoppingAt("Born charge of atom 1"), **options)
    return parks.phonons(SALT, restart=True, **options)


@pytest.mark.thorough
def test_polar_phonons_split_by_default(fluoride):
    charge, epsilon = fluoride.born_charges[0][0][0], fluoride.dielectric_tensor[0][0]
    # Measured: 1.045 and 1.93 (Lowndes and Martin, Proc. R. Soc. A 308, 473). The LDA's is larger.
    assert charge == pytest.approx(1.045, abs=0.03) and 1.93 < epsilon < 2.2
    assert fluoride.born_charges_error < 0.02  # which has what they lack of a sum of zero
    mass = _amu / _me / np.sum(1 / SALT.get_masses())
    field = 4 * np.pi * charge**2 / (epsilon * mass * SALT.get_volume() / Bohr**3)
    longitudinal = np.sqrt(fluoride.frequencies[-1] ** 2 + field * (Hartree / invcm) ** 2)
    assert fluoride.lo_frequencies[3:] == pytest.approx(
        [*fluoride.frequencies[3:5], longitudinal], rel=1e-4
    )
    assert fluoride.phonons["frequencies"][0][-1] == pytest.approx(longitudinal, rel=1e-4)


@pytest.mark.slow
def test_teams_of_ranks_find_the_same(tmp_path, fluoride):
    write(path := tmp_path / "lif.xyz", SALT)
    flags = [x for k, v in CHEAP.items() for x in (f"--{k.replace('_', '-')}", *np.ravel(v))]
    arguments = "phonons", path, "--json", "--ranks-per-kpoint", 2, *flags
    found = printed_json(parks_command(*arguments, ranks=2, cwd=tmp_path))
    for key in "born_charges", "dielectric_tensor":
        assert np.array(found[key]) == pytest.approx(np.array(getattr(fluoride, key)), abs=2e-3)


def test_a_metal_has_none_and_a_slab_is_refused():
    with pytest.raises(parks.ConvergenceError, match="has no gap"):
        parks.run(bulk("Al"), dielectric=True, kpts=(3, 3, 3), **SMALL_BASIS)
    slab = Atoms("LiH", [(0, 0, 0), (1.4, 1.4, 0)], cell=[2.8, 2.8, 0], pbc=(1, 1, 0))
    with pytest.raises(parks.InputError, match="no vacuum"):
        parks.run(slab, dielectric=True)


@pytest.mark.slow
def test_magnesia_agrees_with_the_dipole_of_a_layer_that_moves_in_a_slab():
    """That dipole is Z / epsilon, and shows as the difference of the work functions."""
    a, move = 4.207, 0.02
    found = parks.run(bulk("MgO", "rocksalt", a=a), dielectric=True)
    charge, epsilon = found.born_charges[0][0][0], found.dielectric_tensor[0][0]
    assert charge == pytest.approx(1.97, abs=0.03) and 3.1 < epsilon < 3.4
    places = [
        ((n + i) % 2, (n + i) % 2, n + 2 * move / a * (n == 2 and not i))
        for n in range(5)
        for i in (0, 1)
    ]
    side = a / np.sqrt(2)
    slab = Atoms(
        "MgO" * 5,
        np.multiply(places, [side / 2, side / 2, a / 2]),
        cell=[side, side, 0],
        pbc=(1, 1, 0),
    )
    lower, upper = parks.run(slab, kpts=(4, 4, 1), precision=1e-3, unpolarized=True).work_functions
    screened = (lower - upper) * (side / Bohr) ** 2 / (4 * np.pi * move / Bohr)
    assert screened == pytest.approx(charge / epsilon, rel=0.02)
