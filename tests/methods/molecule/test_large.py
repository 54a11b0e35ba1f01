"""Molecules with more orbitals than a patch has functions.

The expected values are those of commit d5e8dc2, which solved for every orbital in the whole spline
space, with no local basis. They are for plain splines.
"""

import sys

import h5py
import numpy as np
import pytest

import parks
from tests.support import ROOT, parks_command, printed_json

sys.path.insert(0, str(ROOT / "scripts"))
from common.structures import alkane

pytestmark = pytest.mark.thorough
ROUGHLY = "--xc", "lda", "--precision", 1e-3, "--json"
POINTS = [(0.3, 0.2, 0.1), (3.0, -0.5, 0.4), (6.5, -2.0, -1.0)]
ENERGY, HOMO = -234.891528807, -0.259337
FORCES = [
    (-0.017700, -0.000028, -0.037545),
    (-0.001588, 0.008404, 0.012834),
    (-0.008372, -0.010040, 0.017343),
    (0.013059, 0.013977, -0.000801),
]
DENSITIES = 2.050130, 0.140746, 0.184429


LIMIT = -234.893980  # corrected, from plain splines at the precision 1e-5


def distorted_hexane():
    atoms = alkane(6)
    atoms.positions += np.random.default_rng(0).normal(0, 0.03, (20, 3))
    return atoms


@pytest.fixture(scope="module")
def hexane(tmp_path_factory):
    """A distorted hexane, begun on three ranks and finished on two: its folder and its result."""
    distorted_hexane().write((folder := tmp_path_factory.mktemp("hexane")) / "hexane.xyz")
    command = "run", "hexane.xyz", *ROUGHLY, "--plain-splines", "--forces", "--restart"
    assert parks_command(*command, "--max-iterations", 2, ranks=3, cwd=folder).returncode == 3
    views = {"PETSC_OPTIONS": f"-orbitals_eps_view :{folder}/view"}
    return folder, printed_json(parks_command(*command, ranks=2, cwd=folder, env=views))


def test_energy_level_and_forces_are_those_of_the_whole_space(hexane):
    _, result = hexane
    assert result["energy"] == pytest.approx(ENERGY, abs=3e-6)
    assert result["eigenvalues"][-1] == pytest.approx(HOMO, abs=1e-4)
    assert np.array(result["forces"][:4]) == pytest.approx(np.array(FORCES), abs=2e-4)


def test_contracted_splines_meet_the_precision_with_a_quarter_of_the_unknowns(hexane):
    result = parks.run(distorted_hexane(), xc="lda", precision=1e-3)
    error = result.energy - LIMIT
    assert 1 < result.error_estimate / error < 1.35 and error < 0.55 * 20e-3
    assert abs(result.corrected_energy - LIMIT) < error / 8
    assert result.eigenvalues[-1] == pytest.approx(HOMO, abs=1e-4)
    assert 0 < result.error_terms["truncation"] < 1e-7
    assert result.unknowns < hexane[1]["unknowns"] / 4


def test_slepc_solves_by_default(hexane):
    assert "type: lobpcg" in (hexane[0] / "view").read_text()


def test_the_stored_fields_are_compact_and_give_the_density(hexane):
    folder = hexane[0] / "hexane.parks"
    with h5py.File(folder / "fields.h5") as file:
        shapes = np.array([weights.shape for weights in file["orbitals_weights"].values()])
    assert (shapes[:, 0] == 25).all() and shapes[:, 1].mean() < 23
    assert parks.load(folder).density(POINTS) == pytest.approx(DENSITIES, abs=1e-4)
