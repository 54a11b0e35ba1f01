import numpy as np
import pytest
from ase.build import bulk

from parks.muffintin.density.plane import density_on_plane
from parks.muffintin.density.portable import PortableDensity
from parks.muffintin.density.superposition import superposed_atoms
from tests.support import muffin_tin, one_sided_crystal


# Of point charges in a uniform background (Coldwell-Horsfall and Maradudin, J. Math. Phys. 1, 395).
@pytest.mark.parametrize(
    ("atoms", "constant"),
    [
        (bulk("He", "fcc", a=3.0), 0.895873615195),
        (bulk("He", "bcc", a=2.5, cubic=True), 0.895929255682),
        (bulk("He", "sc", a=2.0), 0.880059442112),
    ],
)
@pytest.mark.parametrize("symmetry", [True, False])
def test_the_electrostatic_energy_is_madelung_s(atoms, constant, symmetry):
    cell, builder = muffin_tin(atoms, symmetry=symmetry, precision=1e-6)
    empty = cell.join(np.zeros(cell.interstitial.density_size))
    energy = builder.coulomb.solve(
        cell.with_electron_count(empty, 2 * len(atoms)), nuclei=True
    ).energy
    radius = (3 * cell.crystal.volume / len(atoms) / (4 * np.pi)) ** (1 / 3)
    assert energy / len(atoms) == pytest.approx(-4 * constant / radius, abs=1e-10)


@pytest.mark.parametrize(("xc", "tolerance"), [("lda", 1e-7), ("pbe", 2e-3)])
def test_the_potential_is_the_derivative_of_the_energy(xc, tolerance):
    atoms = one_sided_crystal()
    atoms.set_initial_magnetic_moments([0.3, -0.2, 0])
    cell, builder = muffin_tin(atoms, xc=xc, magnetic=True, precision=1e-5, cutoff=3.5)
    density = superposed_atoms(cell, builder.coulomb)
    ripple = builder.coulomb.joined(
        1e-2 * cell.split(density[0])[0] * cell.phases(0, cell.interstitial.density_size)
    )
    change = np.array(
        [cell.with_electron_count(ripple, 0.0), cell.with_electron_count(-0.3 * ripple, 0.0)]
    )

    def energy(step):
        terms = builder(density + step * change).energies
        return terms["electrostatic"] + terms["exchange_correlation"]

    slope = np.vdot(builder(density).values, change)
    assert (energy(0.02) - energy(-0.02)) / 0.04 == pytest.approx(slope, rel=tolerance)


def test_a_leaking_core_keeps_its_electrons():
    cell, builder = muffin_tin(bulk("LiF", "rocksalt", a=4.0), core="1s", radii=1.5)
    core = builder(superposed_atoms(cell, builder.coulomb)).core.density[0]
    outside = cell.interstitial.integral(cell.split(core)[0])
    assert cell.electrons(core) == pytest.approx(4, rel=1e-10)
    assert outside == pytest.approx(cell.settings.species[3].atom.leakage((1, 0)), rel=0.15)


def test_the_density_on_a_plane_does_not_depend_on_the_use_of_symmetry():
    planes = []
    for symmetry in True, False:
        cell, builder = muffin_tin(bulk("Si"), symmetry=symmetry, precision=1e-3)
        density = PortableDensity.of(cell, superposed_atoms(cell, builder.coulomb))
        planes.append(density_on_plane(cell.comm, density, cell.crystal.cell, (1, -1, 0))[1])
    density = planes[0]
    assert np.allclose(density, planes[1], rtol=1e-10, atol=0)
    assert density.min() > 0 and density[80, 80] == density.max() > 1000
