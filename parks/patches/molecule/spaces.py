"""The spline spaces of a molecule's orbitals and Hartree potential, and richer ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NamedTuple

from mpi4py import MPI

from parks.parallel.messages import merged
from parks.patches.integration.grid import grid_shapes
from parks.patches.local.kinetic import LocalKinetic
from parks.patches.mesh.knots import subdivided
from parks.patches.mesh.patch_mesh import Knots, Patch, PatchMesh
from parks.patches.molecule.planning.atomic_factors import AtomicFactors
from parks.patches.molecule.planning.plan import MoleculePlan
from parks.patches.operators.laplacian import Laplacian
from parks.patches.splines.contraction import Factors, contracted_space
from parks.patches.splines.modes import Modes
from parks.patches.splines.space import Space

_STILL_DROPPED = 0.005  # in the richer space, of what contraction drops


class Sizes(NamedTuple):
    """Each patch's contracted functions by axis, and its quadrature's knots.

    A basis keeps them while it follows the nuclei, so that the energy changes smoothly.
    """

    shapes: list[tuple[int, ...]]
    grid: list[Patch]


@dataclass(frozen=True)
class MoleculeSpaces:
    """The Laplacians of the orbitals' space and of the Hartree potential's. Methods are collective.

    Attributes:
        grid_mesh: the elements of the quadrature.
        atomic: what contracts the orbitals' splines, if the plan asks for that.
    """

    plan: MoleculePlan
    orbitals: Laplacian
    hartree: Laplacian
    grid_mesh: PatchMesh
    atomic: AtomicFactors | None = None

    @cached_property
    def kinetic(self) -> LocalKinetic:
        """The orbitals' kinetic energy, with a local basis on each patch that holds an atom."""
        return LocalKinetic(self.orbitals, separate=bool(self.plan.atoms))

    @property
    def points(self) -> list[int]:
        """The number of the SCF loop's quadrature points on each patch. Not collective."""
        return [*map(prod, grid_shapes(self.grid_mesh, self.plan.resolution.loop.quadrature))]

    @classmethod
    def build(
        cls,
        comm: MPI.Comm,
        plan: MoleculePlan,
        atomic: AtomicFactors | None = None,
        known: Mapping[int, Factors] | None = None,
        sizes: Sizes | None = None,
    ) -> "MoleculeSpaces":
        """Build both spaces on the plan's meshes.

        Contraction takes any `known` factors of the patches led here, or keeps any `sizes`.
        """
        if atomic is None:
            space, grid_mesh = Space(comm, plan.mesh, plan.space_partition, Modes), plan.mesh
        else:
            led, (shapes, grid) = plan.space_partition.led_by(comm.rank), sizes or (None, None)
            factors = known or {
                i: atomic.of_patch(plan.mesh, i, plan.dropped(i), (), shapes[i] if shapes else ())
                for i in led
            }
            space = contracted_space(comm, plan.mesh, plan.space_partition, factors)
            grid = grid or [
                *merged(comm, {i: plan.grid_patch(i, factors[i]) for i in led}).values()
            ]
            grid_mesh = PatchMesh(grid)
        hartree, separate = (
            Space(comm, plan.hartree_mesh, plan.space_partition, Modes),
            bool(plan.atoms),
        )
        orbitals = Laplacian(space, plan.coarse, separate)
        return cls(
            plan, orbitals, Laplacian(hartree, plan.hartree_coarse, separate), grid_mesh, atomic
        )

    def richer(self, space: Space[Modes]) -> Laplacian:
        """Build the Laplacian of a richer space that contains one of the two.

        Elements are halved; along an axis of a single element, the degree rises by 2 instead. A
        contracted space gains the factors that hold a small part of what it has dropped.
        """

        def enriched(knots: Knots) -> Knots:
            if len(knots.breaks) == 2:
                return replace(knots, degree=knots.degree + 2)
            return replace(knots, breaks=subdivided(knots.breaks, 2))

        def factors_of(patch: int) -> Factors:
            assert self.atomic is not None
            own = [axis.splines for axis in space.axes[patch]]
            return self.atomic.of_patch(mesh, patch, _STILL_DROPPED * self.plan.dropped(patch), own)

        patches = [[enriched(knots) for knots in patch] for patch in space.mesh.patches]
        mesh = PatchMesh(patches, space.mesh.penalty)
        given = space.comm, mesh, self.plan.space_partition
        if space.is_contracted:
            led = self.plan.space_partition.led_by(space.comm.rank)
            rich = contracted_space(*given, {patch: factors_of(patch) for patch in led})
        else:
            rich = Space(*given, Modes)
        return Laplacian(rich, None, bool(self.plan.atoms))
