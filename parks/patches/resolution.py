"""From a wanted precision to degrees, knots and quadrature."""

from dataclasses import dataclass

from parks.patches.molecular_mesh import Grading
from parks.patches.quadrature import Quadrature, SplineQuadrature


@dataclass(frozen=True)
class Resolution:
    orbitals: Grading
    quadrature: Quadrature
    final_quadrature: Quadrature
    hartree: Grading
    hartree_vacuum: float
