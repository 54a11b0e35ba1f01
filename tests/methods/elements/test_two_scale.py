"""Linear elements and the two-scale scheme, against exact values and Gong et al.'s tables."""

from functools import cache

import numpy as np
import pytest

import parks
from tests.support import JOBS, debian_petsc, molecule, mpi_program, nucleus, printed_json

OSCILLATOR, HYDROGEN, HELIUM, LITHIUM = (JOBS / f"papers/twoscale-{n}.toml" for n in (1, 2, 3, 4))
HELIUM_LIMIT = -2.8616783
MARGIN = 1.15  # over the figures of docs/methods/papers.md: rounding may tip an element's bisection


# The powers of the unknowns are those of docs/methods/papers.md; second order in h is -2/3.
@pytest.mark.parametrize(
    ("job", "exact", "power"), [(OSCILLATOR, 1.5, -0.73), (HYDROGEN, -0.5, -0.68)]
)
def test_the_error_is_second_order_in_h_and_as_estimated(job, exact, power):
    runs = [parks.run(job, method="fem", nodes=nodes) for nodes in (1635, 13000)]
    errors, unknowns = np.transpose([(run.energy - exact, run.unknowns) for run in runs])
    assert np.diff(np.log(errors)) / np.diff(np.log(unknowns)) == pytest.approx(power, abs=0.04)
    assert [run.error_estimate for run in runs] == pytest.approx(1.25 * errors, rel=0.1)


@pytest.mark.parametrize(
    ("job", "exact", "nodes", "printed"),
    [(OSCILLATOR, 1.5, 567, 9.517e-2), (HYDROGEN, -0.5, 3423, 1.540e-2)],
)
def test_the_first_coarse_entries_of_tables_4_1_and_4_2(job, exact, nodes, printed):
    assert 0 < parks.run(job, method="fem", nodes=nodes).energy - exact < printed


@pytest.mark.parametrize(
    ("job", "options", "error", "unknowns"),
    [
        (OSCILLATOR, {"method": "fem", "nodes": 567}, 8.4e-2, 545),
        (OSCILLATOR, {"method": "fem", "nodes": 1635}, 3.3e-2, 1627),
        (OSCILLATOR, {"method": "fem", "nodes": 4873}, 1.56e-2, 4801),
        (OSCILLATOR, {"method": "fem", "nodes": 14673}, 6.3e-3, 14_475),
        (OSCILLATOR, {"nodes": 740, "bisections": 6}, 1.5e-2, 48_031),
        (OSCILLATOR, {"nodes": 740, "bisections": 6, "correction": "inverse"}, 4.7e-3, 48_031),
        (HYDROGEN, {"method": "fem", "nodes": 3423}, 1.47e-2, 3343),
        (HYDROGEN, {"method": "fem", "nodes": 6493}, 9.6e-3, 6271),
        (HYDROGEN, {"method": "fem", "nodes": 14457}, 5.55e-3, 14_133),
        pytest.param(HYDROGEN, {}, 1.4e-3, 223_759, marks=pytest.mark.slow),
    ],
)
def test_the_manual_s_entries_of_tables_4_1_and_4_2(job, options, error, unknowns):
    result, exact = parks.run(job, **options), {OSCILLATOR: 1.5, HYDROGEN: -0.5}[job]
    assert 0 < result.energy - exact < MARGIN * error and result.unknowns < MARGIN * unknowns


@pytest.mark.parametrize("correction", ["poisson", "inverse"])
def test_halving_h_by_one_linear_solve_divides_the_error_by_nearly_four(correction):
    result = parks.run(HYDROGEN, nodes=2000, bisections=3, correction=correction)
    assert 3.3 < (result.basis["coarse_energy"] + 0.5) / (result.energy + 0.5) < 4.2


@pytest.mark.thorough
def test_helium_extrapolates_to_its_limit_and_a_study_keeps_both_scales():
    table = {"vary": "nodes", "values": [1500, 5000], "exact": HELIUM_LIMIT}
    result = parks.study(HELIUM, nodes=500, bisections=3, study=[table])
    (curve,) = result.study[0]["curves"]
    assert curve["rate"] < -2 / 3  # second order in h, and the coarse mesh's share fades too
    assert (4 * curve["errors"][1] - curve["coarse_errors"][1]) / 3 == pytest.approx(0, abs=3e-3)


@pytest.mark.thorough
def test_helium_s_energy_terms_are_those_of_splines_and_give_its_level():
    result = parks.run(HELIUM, nodes=5000, bisections=3)
    terms = result.energy_terms
    limit = parks.run(JOBS / "helium.xyz", xc="xalpha:0.77298").energy_terms
    assert terms == pytest.approx(limit, rel=0.06)
    # The Hartree energy is of degree 2 in the density, and X-alpha's of degree 4/3.
    bare = terms["kinetic"] + terms["electron_nuclear"]
    screening = 2 * terms["hartree"] + 4 / 3 * terms["exchange_correlation"]
    assert 2 * result.eigenvalues[0] == pytest.approx(bare + screening, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "limit", "reported"), [(HELIUM, HELIUM_LIMIT, -2.8531), (LITHIUM, -7.4316515, -7.4161)]
)
def test_the_atoms_of_examples_4_3_and_4_4(job, limit, reported):
    result = parks.run(job)
    assert 0 < result.energy - limit < MARGIN * (reported - limit) and result.unknowns <= 250_000


@pytest.mark.parametrize("method", ["fem", "two-scale"])
def test_a_turned_molecule_meets_a_loose_precision(method):
    hydrogen = molecule("H2", [(0, 0, 0), (0, 0, 1.4)], seed=3)
    result = parks.run(hydrogen, xc="lda", method=method, precision=2e-2)
    assert 0 < result.energy + 1.1374808 < result.error_estimate < 4e-2


def test_degenerate_levels_of_a_user_s_potential():
    model = parks.model(
        box=[[-5, 5]] * 3, states=4, potential=lambda x, y, z: (x**2 + y**2 + z**2) / 2
    )
    result = parks.run(model, method="two-scale", nodes=1500, correction="inverse")
    assert result.eigenvalues == pytest.approx([1.5, 2.5, 2.5, 2.5], abs=result.error_estimate)
    assert result.error_estimate < 0.04


def test_a_precision_beyond_linear_elements_is_given_up_early():
    model = parks.model(box=[[-10, 10]] * 3, nuclei=[nucleus(0, 0, 0)])
    with pytest.raises(parks.ConvergenceError, match="would need about") as caught:
        parks.run(model, method="fem", precision=1e-6)
    assert caught.value.result.unknowns < 20_000


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (HELIUM, {"xc": "pbe"}, "too rough for the GGA"),
        (HELIUM, {"nodes": 10}, "Ask for more"),
        (JOBS / "papers/dgiga-1.toml", {"method": "fem"}, "three dimensions"),
        (JOBS / "al.cif", {"method": "fem"}, "does not solve a crystal"),
    ],
)
def test_faults_are_named(source, options, cause):
    with pytest.raises(parks.InputError, match=cause):
        parks.run(source, **options)


PROGRAM = """
import json, parks
from mpi4py import MPI
from tests.support import JOBS

runs = [
    parks.run(JOBS / "papers/twoscale-1.toml", nodes=300, correction="inverse"),
    parks.run(JOBS / "papers/twoscale-3.toml", nodes=700, bisections=3),
    parks.run(JOBS / "lithium.xyz", xc="lda", method="fem", nodes=600),
]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([run.energy for run in runs]))
"""


@cache
def on_one_rank():
    return printed_json(mpi_program(PROGRAM, 1))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("ranks", "complex_build"),
    [(2, False), *(pytest.param(*x, marks=pytest.mark.slow) for x in ((2, True), (3, False)))],
)
def test_neither_the_ranks_nor_the_multigrid_matter(ranks, complex_build):
    build = debian_petsc("complex") if complex_build else {}
    energies = printed_json(mpi_program(PROGRAM, ranks, env=build))
    assert energies == pytest.approx(on_one_rank(), abs=1e-7)
