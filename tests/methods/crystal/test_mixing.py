"""Long metals and magnets, whose charge sloshes unless the mixing screens it."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import bcc100, fcc100

import parks
from parks.muffintin.density.superposition import superposed_atoms
from parks.muffintin.screening import Screening
from tests.support import muffin_tin

CHEAP = {"xc": "lda", "precision": 1e-3, "lmax": 5, "density_lmax": 4, "local_orbitals": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The estimated error")


def test_a_slab_screens_a_charge_where_its_electrons_are_and_its_spheres_keep_their_multipoles():
    atoms = Atoms("Li2", [(0, 0, 0), (1.7, 1.7, 1.7)], cell=[3.4, 3.4, 18], pbc=True)
    cell, builder = muffin_tin(atoms, xc="lda", precision=1e-3)
    interstitial, size = cell.interstitial, cell.interstitial.density_size
    screening = Screening(cell, cell.split(superposed_atoms(cell, builder.coulomb)[0])[0])
    even = (interstitial.lengths[:size] == 0) / cell.crystal.volume + 0j  # one electron
    screened = screening(even, np.inf)
    profile = interstitial.to_grid(screened).mean(axis=(0, 1))
    heights = (np.arange(len(profile)) / len(profile) * 18 + 9 - 0.85) % 18 - 9
    assert profile.mean() * cell.crystal.volume == pytest.approx(1, abs=1e-3)
    assert abs(profile[np.abs(heights) > 6].sum()) < 0.15 * profile.sum()  # a third of the cell
    again = builder.coulomb.smoothed(builder.coulomb.embedded(screened))
    assert again[:size] == pytest.approx(screened, abs=1e-12)


@pytest.mark.slow
def test_a_thick_metal_slab_takes_few_steps():
    slab = fcc100("Al", (1, 1, 8), a=4.04, vacuum=6, periodic=True)
    options = {"kpts": (2, 2, 1), "cutoff": 2.4, "potential_cutoff": 6, "unpolarized": True}
    assert parks.run(slab, scf_tolerance=1e-8, **options, **CHEAP).iterations <= 16


@pytest.mark.slow
def test_a_magnetic_slab_takes_few_steps():
    slab = bcc100("Fe", (1, 1, 3), a=2.83, vacuum=4, periodic=True)
    options = {"kpts": (3, 3, 1), "cutoff": 3.0, "potential_cutoff": 7, "moments": [2.5] * 3}
    result = parks.run(slab, scf_tolerance=1e-8, **options, **CHEAP)
    assert result.iterations <= 16 and min(result.magnetic_moments) > 2
