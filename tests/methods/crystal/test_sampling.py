"""The mesh that a precision chooses, the cell that is solved, band edges and slabs."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, fcc111, graphene, make_supercell
from ase.io.cube import read_cube_data
from ase.units import Bohr, Hartree
from mpi4py import MPI

import parks
from parks.job.job import load_job
from parks.methods.crystal.planning.plan import make_plan
from parks.physics.systems.vacuum import depolarisation
from tests.support import muffin_tin

ROUGH = {"xc": "lda", "precision": 1e-3}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "fine"),
    [(bulk("Al"), 20), pytest.param(bulk("C"), 8, marks=pytest.mark.slow)],
    ids=["metal", "insulator"],
)
def test_the_chosen_mesh_is_within_the_precision_of_a_fine_one(atoms, fine):
    chosen = parks.run(atoms, **ROUGH)
    reference = parks.run(atoms, kpts=(fine,) * 3, scf_tolerance=1e-6, **ROUGH)
    error, terms = abs(chosen.energy - reference.energy), chosen.error_terms
    assert 0.7 * error < terms["kpoints"] < 3 * error + 2e-5
    assert chosen.error_estimate == pytest.approx(sum(terms.values()))
    assert chosen.error_estimate < 1e-3 * len(atoms) and "kpoints" not in reference.error_terms
    assert parks.run(atoms, **ROUGH, **chosen.basis).energy == pytest.approx(
        chosen.energy, abs=1e-6
    )


def test_a_conventional_cell_is_solved_as_the_primitive_one_and_reported_as_given(tmp_path):
    atoms = bulk("LiH", "rocksalt", a=4.0, cubic=True)
    options = ROUGH | {"radii": 1.85, "cutoff": 3.0, "stress": True, "cube_spacing": 1.0}
    given = parks.run(atoms, kpts=(2, 2, 2), **options)
    reduced = parks.run(atoms, kspacing=0.8, output=tmp_path, cube="density", **options)
    assert given.primitive_cell is None and reduced.unknowns < given.unknowns / 3
    assert reduced.basis["kpts"] == [2, 2, 2]
    assert reduced.energy == pytest.approx(given.energy, abs=2e-6)
    assert np.array(reduced.stress) == pytest.approx(np.array(given.stress), abs=1e-7)
    assert reduced.kpoint_weights @ np.sum(reduced.occupations, axis=1) == pytest.approx(16)
    sums = [r.kpoint_weights @ np.array(r.eigenvalues)[:, :10] for r in (given, reduced)]
    assert sums[0] == pytest.approx(sums[1], abs=1e-5)
    points = np.random.default_rng(0).uniform(0, 7, (5, 3))
    assert parks.load(tmp_path).density(points) == pytest.approx(given.density(points), rel=1e-3)
    assert read_cube_data(tmp_path / "density.cube")[1].cell[:] == pytest.approx(
        atoms.cell[:], 1e-4
    )


def test_a_mesh_that_is_none_of_the_given_cell_is_reported_as_one_that_is_as_fine():
    """`phonons` takes its supercell's mesh from this."""
    job = load_job(bulk("Si", cubic=True), ROUGH)
    plan = make_plan(MPI.COMM_SELF, job, job.system).settled(6 * np.eye(3, dtype=int))
    assert plan.description()["kpts"] == [5, 5, 5]  # the period is 6 / sqrt(2) cubic cells


@pytest.mark.filterwarnings("ignore:No two atoms")
def test_opposite_moments_keep_the_larger_cell():
    atoms = bulk("H", "bcc", a=2.9, cubic=True).repeat((1, 1, 2))
    result = parks.run(atoms, moments=[1, -1, 1, -1], kspacing=1.1, **ROUGH)
    assert np.linalg.det(result.primitive_cell) * Bohr**3 == pytest.approx(2.9**3)
    moment = result.magnetic_moments[0]
    assert moment > 0.5
    assert result.magnetic_moments == pytest.approx(moment * np.array([1, -1, 1, -1]), abs=1e-3)


def test_a_mesh_keeps_the_symmetry_of_a_centred_or_a_skewed_cell():
    def kpoints(atoms, spacing):
        result = parks.run(atoms, kspacing=spacing, smearing=0.02, **ROUGH)
        return len(result.kpoints), pytest.approx(result.energy, abs=1e-6)

    skewed = make_supercell(bulk("Li"), [[1, 0, 0], [3, 1, 0], [-2, 4, 1]])
    assert kpoints(skewed, 0.7) == kpoints(bulk("Li"), 0.7)
    tetragonal = bulk("Li", "bct", a=3.2, c=4.3)
    assert len(set(parks.run(tetragonal, kspacing=0.65, **ROUGH).basis["kpts"])) == 1


def test_silicon_s_conduction_band_is_found_between_the_points():
    result = parks.run(bulk("Si"), kpts=(4, 4, 4), **ROUGH)
    top, bottom = (np.abs(result.band_edges[e]["kpoint"]) for e in ("valence", "conduction"))
    # The textbook place is 0.85 of the way to X, and the LDA's textbook gap about 0.5 eV.
    assert result.band_edges["complete"]
    assert not top.any() and sorted(bottom) == pytest.approx([0, 0.425, 0.425], abs=0.015)
    assert result.band_gap * Hartree == pytest.approx(0.47, abs=0.05)


@pytest.mark.filterwarnings("ignore:The (basis|vacuum)")
def test_graphene_s_cone_is_found_off_the_mesh():
    result = parks.run(graphene(), kpts=(4, 4, 1), vacuum=5.5, cutoff=3.5, **ROUGH)
    assert result.band_gap == 0
    assert np.abs(result.band_edges["valence"]["kpoint"]) == pytest.approx([1 / 3, 1 / 3, 0])


def test_a_slab_is_the_same_along_any_axis_and_with_a_cell_of_its_own():
    slab, options = fcc111("Al", (1, 1, 1)), ROUGH | {"kspacing": 0.7, "smearing": 0.02}
    result = parks.run(slab, **options)
    sideways = Atoms("Al", cell=slab.cell[[2, 0, 1]], pbc=(False, True, True))
    sideways.rotate(50, (1, 2, 0), rotate_cell=True)
    boxed = Atoms("Al", cell=[*slab.cell[:2], (0, 0, 16)], pbc=True)
    turned, wide = parks.run(sideways, **options), parks.run(boxed, **options)
    assert turned.energy == pytest.approx(result.energy, abs=1e-6)
    assert (turned.basis["kpts"], wide.basis["kpts"]) == ([1, 4, 4], [4, 4, 1])
    assert abs(result.energy - wide.energy) < 1.5 * result.error_terms["vacuum"] + 3e-5
    assert result.work_function == pytest.approx(wide.work_function, abs=2e-3)


@pytest.mark.filterwarnings("ignore:The basis")
def test_a_polar_slab_s_faces_differ_by_the_dipole_of_its_density():
    atoms = Atoms("LiH", [(0, 0, 0), (1.5, 1.5, 0.9)], cell=[3, 3, 0], pbc=(1, 1, 0))
    result = parks.run(atoms, kpts=(1, 1, 1), cutoff=2.6, radii=2.0, relativity="none", **ROUGH)
    cell, nuclei = np.array(result.job["cell"]), atoms.positions / Bohr
    # The cusps are even about each nucleus, so a grid that has both between its planes will do.
    z = nuclei[1, 2] / 12 * (np.arange(-55, 67) + 0.5)
    x = cell[0, 0] * (np.arange(20) + 0.5) / 20
    points = np.stack(np.meshgrid(z, x, x, indexing="ij")[::-1], axis=-1)
    profile = result.density(points.reshape(-1, 3)).reshape(len(z), -1).mean(axis=1)
    per_area = profile @ z * (z[1] - z[0]) - nuclei[1, 2] / cell[0, 0] ** 2
    lower, upper = result.work_functions
    assert upper - lower == pytest.approx(4 * np.pi * per_area, rel=0.03) and upper > lower + 0.02


@pytest.mark.slow
def test_a_polar_slab_s_energy_does_not_depend_on_the_vacuum():
    atoms = Atoms("LiF", [(0, 0, 0), (1.42, 1.42, 0.5)], cell=[2.84, 2.84, 0], pbc=(1, 1, 0))
    options = {"kpts": (3, 3, 1), "precision": 1e-3, "cutoff": 4.3, "radii": {"Li": 1.7, "F": 2.0}}
    narrow, wide = (parks.run(atoms, vacuum=x, smearing=0.01, **options) for x in (8, 11))
    # With no correction they would differ by 2 pi P^2 (1 / V1 - 1 / V2), which is 6e-4.
    assert narrow.energy == pytest.approx(wide.energy, abs=5e-5)


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [
        ([9, 9, 9], [1 / 3] * 3),
        ([9, 9], [0.5, 0.5, 0]),
        ([9], [1, 0, 0]),
        # Far apart, planes of dipoles no longer feel each other: 4.516811 is Topping's sum.
        ([9, 9, 90], [45.16811 / (4 * np.pi)] * 2 + [1 - 2 * 45.16811 / (4 * np.pi)]),
    ],
)
def test_the_depolarisation_of_a_lattice_of_dipoles(lengths, expected):
    across = 2 * np.pi * np.eye(3)[: len(lengths)] / np.array(lengths)[:, None]
    assert depolarisation(across) == pytest.approx(np.diag(expected), abs=1e-5)


BOXED = ROUGH | {"cutoff": 2.2, "radii": 1.45, "relativity": "none", "unpolarized": True}


def boxed_hydride(bond, strain=0.0):
    """LiH in a box that is no cube, which is then strained along x and z."""
    atoms = Atoms("LiH", [(0, 0, 0), bond], cell=[[0, 7, 8.5], [7, 0, 8.5], [7, 7, 0]], pbc=True)
    atoms.set_cell(atoms.cell[:] * (1 + strain * np.array([-1, 0, 1])), scale_atoms=True)
    return atoms


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The basis")
def test_a_polar_molecule_in_a_box_does_not_feel_its_images():
    along, across = (parks.run(boxed_hydride(bond), **BOXED) for bond in 1.6 * np.eye(3)[[2, 0]])
    bare = parks.run(boxed_hydride((0, 0, 1.6)), dipole_correction=False, **BOXED)
    assert along.energy == pytest.approx(across.energy, abs=2e-5)
    assert along.energy - bare.energy > 1e-3


@pytest.mark.thorough
def test_the_layers_cancel_the_images_of_a_known_dipole_and_have_its_stress():
    """A Gaussian charge on each nucleus makes a dipole along neither axis of the box."""

    def energy_and_stress(strain):
        atoms = boxed_hydride((1.0, 0, 1.2), strain)
        cell, builder = muffin_tin(atoms, **BOXED | {"potential_cutoff": 6})
        size, layers = cell.interstitial.potential_size, builder.coulomb.layers
        phases = cell.phases(np.arange(2), size).conj()
        charge = (phases[0] - phases[1]) * np.exp(-(cell.interstitial.lengths[:size] ** 2) / 4)
        charge /= cell.crystal.volume
        energy = (
            cell.interstitial.weights[:size] @ (charge.conj() * layers.potential(charge)).real / 2
        )
        dipole = np.subtract(*cell.crystal.positions)
        tensor = depolarisation(cell.crystal.reciprocal)
        assert energy == pytest.approx(
            2 * np.pi * dipole @ tensor @ dipole / cell.crystal.volume, rel=1e-5
        )
        return energy, layers.strain_gradient(charge)

    (less, _), (_, slopes), (more, _) = map(energy_and_stress, (-1e-3, 0, 1e-3))
    assert slopes[2, 2] - slopes[0, 0] == pytest.approx((more - less) / 2e-3, rel=1e-3)


@pytest.mark.thorough
def test_a_metal_s_forces_get_a_finer_mesh_than_its_energy():
    atoms, options = bulk("Al"), ROUGH | {"smearing": 0.005}
    energy, stress = parks.run(atoms, **options), parks.run(atoms, stress=True, **options)
    assert stress.basis["kpts"][0] > energy.basis["kpts"][0]
    assert stress.error_terms["kpoints"] < 5e-5


def test_a_crystal_that_misses_its_precision_fails_with_its_result(monkeypatch):
    monkeypatch.setattr("parks.methods.crystal.criteria.LARGEST_MESH", 30)
    with pytest.raises(
        parks.ConvergenceError, match=r"k mesh errs .* Loosen --precision"
    ) as caught:
        parks.run(bulk("Si"), **ROUGH)
    assert caught.value.exit_status == 3 and caught.value.result.error_estimate > 2e-3
