"""The parts of the error estimate, and the loop that refines until it is met."""

import io
import re
from dataclasses import replace

import pytest
from ase.build import bulk

import parks
from parks.methods.molecule import solver as molecule_solver
from parks.patches.integration.quadrature import SplineQuadrature
from parks.patches.molecule.planning.resolution import Integration, resolution_for
from tests.support import molecule

HELIUM = -2.83483562


def start_from(monkeypatch, spoil):
    """Make the first guess of the resolution a bad one."""
    monkeypatch.setattr(molecule_solver, "resolution_for", lambda *a: spoil(resolution_for(*a)))


def helium(**options):
    return parks.run(molecule("He"), xc="lda", **options)


def test_the_corrected_energy_is_much_nearer():
    result = helium(precision=1e-4)
    assert abs(result.corrected_energy - HELIUM) < (result.energy - HELIUM) / 8


def test_a_gga_gains_nothing_from_the_faces():
    hydrogen = molecule("H2", [(0, 0, 0), (0, 0, 1.4)])
    limit = parks.run(hydrogen, method="iga", precision=2e-6).corrected_energy
    result = parks.run(hydrogen, precision=3e-5)
    assert (
        0.93 < result.error_estimate / (result.energy - limit) < 1.35
    )  # docs/reference/errors.md: 0.98-1.25


def test_the_walls_are_accounted_for():
    with pytest.warns(UserWarning, match="vacuum"):
        result = helium(precision=1e-6, vacuum=5)
    assert result.error_terms["box"] == pytest.approx(result.energy - HELIUM, rel=0.2)


def test_a_rough_hartree_potential_is_accounted_for(monkeypatch):
    hydrogen, options = molecule("H2", [(0, 0, 0), (0, 0, 1.4)]), {"xc": "lda", "precision": 1e-3}
    fine = parks.run(hydrogen, **options)
    start_from(monkeypatch, lambda r: replace(r, hartree=replace(r.hartree, degree=2, growth=0.9)))
    rough = parks.run(hydrogen, **options)
    lost = fine.energy - rough.energy
    assert lost > 1e-5 and rough.error_terms["hartree"] == pytest.approx(lost, rel=0.2)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda r: replace(r, orbitals=r.orbitals.sharpened(1e-3)),
        lambda r: replace(r, loop=Integration(SplineQuadrature(3, 1.3), 0.0), gains={0: 0.05}),
    ],
    ids=["knots", "knots and quadrature"],
)
def test_the_loop_recovers_from_a_bad_guess(spoil, monkeypatch):
    start_from(monkeypatch, spoil)
    result = helium(precision=1e-6, log=(log := io.StringIO()))
    assert "is asked" in log.getvalue()
    assert abs(result.energy - HELIUM) < 1.1 * result.error_estimate < 1.1e-6


def test_only_the_patch_that_needs_it_is_refined(monkeypatch):
    pair, options = molecule("He2", [(0, 0, 0), (0, 0, 9)]), {"xc": "lda", "precision": 1e-4}
    start_from(monkeypatch, lambda r: replace(r, gains={0: 2, 1: 0.02}))
    monkeypatch.setattr("parks.methods.molecule.criteria.MOST_REFINEMENTS", 0)
    with pytest.raises(parks.ConvergenceError, match="mostly from the orbitals") as caught:
        parks.run(pair, **options)
    before = caught.value.result.error_by_patch
    assert before[1] > 10 * before[0] and not caught.value.result.converged
    monkeypatch.setattr("parks.methods.molecule.criteria.MOST_REFINEMENTS", 3)
    after = parks.run(pair, log=(log := io.StringIO()), **options).error_by_patch
    shapes = [re.findall(rf"^ +{n} He +(\d+ x \d+ x \d+)", log.getvalue(), re.M) for n in (1, 2)]
    assert len(shapes[0]) > len(set(shapes[0])) == 1 < len(set(shapes[1]))
    assert before[1] > 20 * after[1]


@pytest.mark.thorough
def test_a_crystal_s_estimate_is_near_its_error_and_leaves_out_the_mesh():
    log = io.StringIO()
    limit = parks.run(bulk("Al"), kpts=(3, 3, 3), precision=1e-6).energy
    for precision in 1e-3, 1e-4, 1e-5:
        result = parks.run(bulk("Al"), kpts=(3, 3, 3), precision=precision, log=log)
        error = result.energy - limit
        assert 1 < result.error_estimate / error < 1.45  # 1.0 to 1.35 in docs/reference/errors.md
        assert error < 0.87 * precision  # the largest in docs/methods/validation.md
    assert "This leaves out the k mesh" in log.getvalue()
    with pytest.warns(UserWarning, match="raise --cutoff"):
        parks.run(bulk("Al"), kpts=(2, 2, 2), cutoff=2.2)
