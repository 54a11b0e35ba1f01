"""The preconditioner's correction near heavy nuclei, where ZORA's kinetic factor K is small."""

from collections import defaultdict

import numpy as np

from parks.numerics import Array
from parks.patches.integration.gradients import GradientSampler
from parks.patches.integration.sampling import Kernel, Sampler
from parks.patches.molecule.atom_fields import AtomFields
from parks.patches.operators.laplacian import Laplacian
from parks.physics.atom.radial_equation import ALPHA_SQUARED

LEAST_NUMBER = 15
"""The lightest element for which K differs enough from 1 on the scale of its elements."""

_NEGLECTED = 0.15  # of 1 / K - 1


class NearNuclei:
    """Turns L^-1 into L^-1 (-div(grad / K)) L^-1, for the `laplacian` L.

    That inverts -div(K grad) on functions that are spherical, or that vary faster than K. On any
    other it gives more, by the principle of complementary energy.
    """

    def __init__(
        self, laplacian: Laplacian, sampler: Sampler, gradients: GradientSampler, atoms: AtomFields
    ) -> None:
        self._laplacian, self._sampler = laplacian, sampler
        self._kernels: dict[int, list[Kernel]] = defaultdict(list)
        numbers, weights = atoms.molecule.numbers, atoms.grid.weights
        reaches = np.where(numbers < LEAST_NUMBER, 0.0, numbers * ALPHA_SQUARED / 2 / _NEGLECTED)
        for _, slab, part, _, (potential, _) in atoms.model_potentials(reaches):
            factor = -ALPHA_SQUARED / 2 * potential * slab.view(weights)[part]
            self._kernels[slab.patch].append(
                gradients.kernel(slab.patch, [0 * factor, factor], False, part)
            )

    def correct(self, solutions: Array, shifts: Array) -> None:
        """Correct in place rows that are (L + shift)^-1 of some loads. Collective."""
        layout, loads = self._laplacian.space.layout, np.zeros_like(solutions)

        def kernel_of(patch: int) -> Kernel:
            def add(coefficients: Array, target: Array) -> None:
                for kernel in self._kernels[patch]:
                    kernel(coefficients, target)

            return add

        self._sampler.add_products(kernel_of, layout.by_patch(solutions), layout.by_patch(loads))
        # These loads lie far from any face, so each patch's own block will do.
        solutions += loads / (self._laplacian.diagonal + shifts[:, None])
