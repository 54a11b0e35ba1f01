"""The potentials of Gaussian charges on one graded patch, against their closed forms."""

import numpy as np
import pytest
from scipy.special import erf

from parks.compiled.splines import values_at
from parks.numerics import gauss_rule
from parks.patches.molecule.exchange.meshes import RADII, graded_patch
from parks.patches.operators.free_space import FreeSpace
from parks.patches.splines.modes import spline_on
from parks.patches.splines.tensor import kron_apply, outer_product, outer_sum
from parks.physics.xc.libxc import ExchangeKernel

CHARGE, WIDTH = np.array([0.4, -0.7, 1.0]), 0.6


@pytest.mark.parametrize("kernel", [(1, 1, 0), (0.25, 0, 0.11), (0, 1, 0.5), (0.19, 0.65, 0.33)])
def test_a_gaussian_beside_the_centre_has_its_potential_and_energy(kernel):
    near, far, omega = kernel
    energies = np.where(np.abs(np.log2(RADII)) < 2, 0.3, 0.0)[None]
    patch = graded_patch(np.zeros(3), CHARGE[None], energies, 1e-8, 300.0)
    solve = FreeSpace(patch, ExchangeKernel(*kernel), np.zeros(3), [slice(None)] * 3)
    splines, moments = [spline_on(knots, np.eye(knots.size)) for knots in patch], []
    for knots, basis, centre in zip(patch, splines, CHARGE, strict=True):
        x, weights = gauss_rule(knots.breaks, 12)
        gaussian = np.exp(-(((x - centre) / WIDTH) ** 2)) / (np.sqrt(np.pi) * WIDTH)
        moments.append(weights * gaussian @ values_at(basis, x))
    (potential,) = solve(load := outer_product(moments)[None])

    def exact(r, width):
        smooth = erf(r * omega / np.hypot(1, width * omega))
        return (near * erf(r / width) + (far - near) * smooth) / r

    x = np.linspace(-8, 8, 12)
    r = np.sqrt(outer_sum([(x - centre) ** 2 for centre in CHARGE]))
    values = kron_apply([values_at(basis, x) for basis in splines], potential)
    assert np.abs(values - exact(r, WIDTH)).max() < 3 * 1e-8**0.5
    assert np.vdot(load, potential) == pytest.approx(exact(1e-9, WIDTH * 2**0.5), abs=1e-6)
