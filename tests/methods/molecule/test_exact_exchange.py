"""Hartree-Fock and hybrids against published limits, exact solutions and PySCF."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk

import parks
from parks.patches.molecule.exchange import operator
from tests.support import JOBS, molecule, parks_command, printed_json


def pair(symbols, distance):
    return molecule(symbols, [(0, 0, 0), (0, 0, distance)], seed=2)


# x2dhf (Kobus, Comput. Phys. Commun. 184, 799); H2 from HelFEM (Lehtola, Int. J. Quantum Chem.
# 119, e25944).
LIMITS = {
    "He": (molecule("He"), -2.86168000),
    "Ne": (molecule("Ne"), -128.54709811),
    "H2": (pair("H2", 1.4), -1.1336296),
    "LiH": (pair("LiH", 3.015), -7.98735224),
    "N2": (pair("N2", 2.068), -108.99382564),
}
QUICK = [("He", 1e-6), ("H2", 1e-5), ("LiH", 1e-4)]
SLOW = [(name, p) for name in LIMITS for p in (1e-5, 1e-6) if (name, p) not in QUICK]


@pytest.mark.parametrize(
    ("name", "precision"), [*QUICK, *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW)]
)
def test_hartree_fock_limits(name, precision):
    atoms, limit = LIMITS[name]
    result = parks.run(atoms, xc="hf", precision=precision)
    error = result.energy - limit
    print(f"{name} {precision:g}: {error / precision / len(atoms):.2f} of the precision")
    assert abs(error) < 0.9 * precision * len(atoms)
    assert abs(error) - 1e-7 < result.error_estimate < precision * len(atoms)


@pytest.mark.slow
def test_unrestricted_hartree_fock_of_triplet_nh_is_helfem_s():
    result = parks.run(pair("NH", 1.958), xc="hf", multiplicity=3, precision=1e-5)
    assert result.energy == pytest.approx(-54.9863801, abs=2e-5)


def test_one_electron_does_not_repel_itself():
    result = parks.run(molecule("He"), xc="hf", charge=1, precision=1e-5)
    assert 0 < result.energy + 2 < result.error_estimate < 5e-6
    assert result.eigenvalues[0] == pytest.approx([-2], abs=2e-5)


def test_distant_fragments_do_not_feel_the_walls():
    result = parks.run(pair("H2", 30), xc="hf", multiplicity=3)
    assert 0 < result.energy + 1 < result.error_estimate


def test_distant_pairs_are_left_out_and_the_estimate_knows_their_energy(monkeypatch):
    chain = molecule("H12", [(0, 0.3 * (n % 3), 4.5 * (n // 2) + 1.4 * (n % 2)) for n in range(12)])
    near = parks.run(chain, xc="hf", precision=1e-3)
    for name in "pairs._DISTANT", "pairs._OUTER", "operator._TAILS":
        monkeypatch.setattr(f"parks.patches.molecule.exchange.{name}", 0.0)
    every = parks.run(chain, xc="hf", precision=1e-3)
    assert every.error_terms["distant_pairs"] == 0
    assert 1e-5 < near.energy - every.energy < 0.1 * 12e-3
    assert near.error_terms["distant_pairs"] == pytest.approx(near.energy - every.energy, rel=0.3)


def test_the_estimate_knows_what_the_pairs_meshes_cost(monkeypatch):
    fine = parks.run(JOBS / "water.xyz", xc="hf", precision=1e-3)
    monkeypatch.setattr("parks.patches.molecule.exchange.pairs._MESH", 0.3)
    coarse = parks.run(JOBS / "water.xyz", xc="hf", precision=1e-3)
    assert coarse.energy - fine.energy > 3e-5 > 10 * fine.error_terms["exchange"]
    assert coarse.error_terms["exchange"] == pytest.approx(coarse.energy - fine.energy, rel=0.3)


def test_a_pair_s_mesh_and_patches_do_not_grow_with_a_chain(monkeypatch):
    choose, largest = operator.near_pairs, []

    def recorded(*given):
        near = choose(*given)
        sizes = [(len(g.pairs), len(g.reach), max(k.size for k in g.knots)) for g in near.groups]
        largest.append(np.max(sizes, axis=0))
        return near

    monkeypatch.setattr(operator, "near_pairs", recorded)
    found = []
    for count in 16, 32:
        places = [(0, 0.3 * (n % 2), 5 * (n // 2) + 1.4 * (n % 2)) for n in range(count)]
        found.append(
            (parks.run(molecule(f"H{count}", places), xc="hf", precision=1e-3), largest[-1])
        )
    (short, few), (long, many) = found
    assert (many <= few + 2).all()
    assert long.corrected_energy / 32 == pytest.approx(short.corrected_energy / 16, abs=1e-4)


def test_a_degenerate_shell_becomes_one_determinant():
    result = parks.run(molecule("B"), xc="hf", precision=1e-3)
    assert result.occupations == [[1, 1, 1], [1, 1]]
    assert result.energy == pytest.approx(-24.53314, abs=1e-3)  # PySCF, UHF with pc-4


@pytest.mark.parametrize(("xc", "energy"), [("pbe0", -2.895175), ("b3lyp", -2.915215)])
def test_hybrids_for_helium(xc, energy):  # PySCF with pc-4
    assert parks.run(molecule("He"), xc=xc, precision=1e-5).energy == pytest.approx(
        energy, abs=8e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xc", "gaussian", "reported"), [("pbe0", -76.3877376, 1.7e-5), ("b3lyp", -76.4742542, 2.2e-5)]
)
def test_water_lies_just_below_pyscf_with_pc4(xc, gaussian, reported):
    below = gaussian - parks.run(JOBS / "water.xyz", xc=xc, precision=1e-5).energy
    print(f"{xc}: {below:.1e} below")
    assert below == pytest.approx(reported, abs=7e-6)  # about parks' own error


@pytest.mark.thorough
def test_the_ranks_do_not_matter(tmp_path):
    pair("LiH", 3.1).write(tmp_path / "lih.xyz")
    options = {"xc": "pbe0", "charge": 1, "precision": 1e-3, "forces": True}
    alone = parks.run(tmp_path / "lih.xyz", **options)
    flags = "--xc pbe0 --charge 1 --precision 1e-3 --forces --json".split()
    shared = printed_json(parks_command("run", "lih.xyz", *flags, ranks=3, cwd=tmp_path))
    assert shared["energy"] == pytest.approx(alone.energy, abs=1e-7)
    assert np.array(shared["forces"]) == pytest.approx(np.array(alone.forces), abs=1e-6)


@pytest.mark.parametrize(
    ("atoms", "options", "cause"),
    [
        (bulk("Si"), {"xc": "pbe0"}, "'pbe0' needs exact exchange.* in a crystal"),
        (molecule("He"), {"xc": "hf", "method": "fem"}, "'hf' needs exact exchange.* fem"),
        (molecule("He"), {"stress": True}, "'stress' does not apply to a molecule"),
    ],
)
def test_what_cannot_be_done_is_refused(atoms, options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(atoms, **options)


@pytest.mark.parametrize(("symbol", "limit"), [("He", -2.9014340995), ("H", -0.4990948394)])
def test_cam_b3lyp_has_helfem_s_energies(symbol, limit):
    # Lehtola, Int. J. Quantum Chem. 119, e25945.
    result = parks.run(Atoms(symbol), xc="cam-b3lyp", precision=1e-5)
    assert 0 < result.energy - limit < result.error_estimate < 1e-5
