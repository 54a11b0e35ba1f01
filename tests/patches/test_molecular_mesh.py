import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from parks.patches.molecule.planning.plan import MoleculePlan, least_memory
from parks.patches.molecule.planning.resolution import resolution_for
from parks.physics.xc.functional import Functional


@given(st.integers(0, 10_000), st.integers(1, 9), st.sampled_from([1e-3, 3e-5, 1e-7]))
def test_patches_tile_the_box_with_one_nucleus_each(seed, atoms, precision):
    random = np.random.default_rng(seed)
    numbers = random.integers(1, 37, atoms)
    positions = random.uniform(-4, 4, (atoms, 3)).round(seed % 3)  # often in common planes
    assume(atoms == 1 or pdist(positions).min() > 0.5)
    plan = MoleculePlan(numbers, positions, resolution_for(precision, numbers.max()), 12.0, ranks=3)
    low, high = plan.mesh.bounds[..., 0], plan.mesh.bounds[..., 1]
    assert np.prod(high - low, axis=1).sum() == pytest.approx(
        np.prod(np.ptp(positions, axis=0) + 24)
    )
    inside = ((positions[:, None] > low) & (positions[:, None] < high)).all(axis=2)
    assert np.array_equal(inside, np.eye(atoms, dtype=bool)[:, plan.atoms])
    for mesh in (plan.mesh, plan.hartree_mesh):
        assert all(np.diff(knots.breaks).min() > 0 for patch in mesh.patches for knots in patch)
    assert plan.mesh.faces == plan.hartree_mesh.faces or set(plan.mesh.faces) == set(
        plan.hartree_mesh.faces
    )
    assert least_memory(atoms, [50]) < plan.memory([50], Functional("lda"), False)
