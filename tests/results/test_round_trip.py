"""A structure that parks writes reads back as the same job."""

import numpy as np
import pytest
from ase import Atoms, constraints
from hypothesis import given, settings
from hypothesis import strategies as st

from parks.commands.exact_structure import exact_atoms
from parks.job.identity import describe
from parks.job.job import load_job
from parks.results.trajectory import Frame, save_geometries

ANYWHERE = [
    lambda: constraints.FixAtoms([0]),
    lambda: constraints.FixCartesian([1], (True, False, True)),
    lambda: constraints.FixedPlane(2, (1, 2, 0)),
    lambda: constraints.FixedLine(3, (0, 1, 1)),
    lambda: constraints.FixBondLength(2, 3),
    lambda: constraints.FixInternals(angles_deg=[[None, [1, 2, 3]]]),
    lambda: constraints.Hookean(0, 1, k=2.0, rt=1.0),
]
IN_A_CELL = [lambda: constraints.FixScaled([3], (True, True, False))]


@st.composite
def jobs(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    pbc = draw(st.sampled_from([(0, 0, 0), (1, 1, 0), (1, 1, 1)]))
    corners = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1]]) * 1.3
    atoms = Atoms(random.choice([3, 7, 8, 26], 4), corners + random.uniform(-0.1, 0.1, (4, 3)))
    options = {}
    if any(pbc):
        atoms.pbc, atoms.cell = pbc, np.diag([3, 3, 3 if pbc[2] else 15])
        atoms.cell[1, 0] = random.uniform(-0.4, 0.4)
        spins = [{}, {"moments": [2.0, -1.0, 0.5, 0.0]}, {"magnetic": False}]
    else:
        options["charge"] = charge = draw(st.integers(-1, 2))
        lowest = 1 + int(atoms.numbers.sum() - charge) % 2
        spins = [{}, {"multiplicity": lowest}, {"multiplicity": lowest + 2}, {"unpolarized": True}]
    if draw(st.booleans()):
        atoms.set_masses(atoms.get_masses() + np.array([1.0, 0, 0, 2.0]))
    kinds = st.sampled_from(ANYWHERE + IN_A_CELL * any(pbc))
    atoms.set_constraint([make() for make in draw(st.lists(kinds, max_size=2, unique=True))])
    return load_job(atoms, options | draw(st.sampled_from(spins)), "relax")


def allowed_forces(atoms):
    atoms, forces = atoms.copy(), np.random.default_rng(0).normal(size=(4, 3))
    atoms.set_positions(atoms.positions)
    for constraint in sorted(
        atoms.constraints, key=lambda x: "Cart" not in repr(x) and "Atoms" not in repr(x)
    ):
        constraint.adjust_forces(atoms, forces)
    return forces


@settings(max_examples=80)
@given(jobs())
def test_a_written_structure_is_the_same_job(tmp_path_factory, job):
    frame = Frame(
        exact_atoms(job), -1.0, np.ones((4, 3)), np.eye(3) if job.source.pbc.any() else None
    )
    path = save_geometries(tmp_path_factory.mktemp("written"), [frame], relaxed=True)[-1]
    again = load_job(path, {}, "relax")
    ours, theirs = describe(job), describe(again)
    for name in ("positions", "cell", "masses"):
        assert np.array(theirs.pop(name, 0)) == pytest.approx(np.array(ours.pop(name, 0)), abs=1e-7)
    for name in ("symbols", "charge", "multiplicity", "moments", "pbc"):
        assert theirs.get(name) == ours.get(name)
    assert again.system.spin_is_free == job.system.spin_is_free
    assert getattr(again.system, "electrons", 0) == getattr(job.system, "electrons", 0)
    assert allowed_forces(again.source) == pytest.approx(allowed_forces(job.source), abs=1e-6)
