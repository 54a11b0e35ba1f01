"""A model's eigenfunctions, with what a convergence study needs to know about them."""

from dataclasses import dataclass

from parks.numerics import Array
from parks.patches.mesh.design import MeshDesign
from parks.patches.splines.functions import Functions
from parks.physics.systems.model import Model


@dataclass(frozen=True)
class Eigenfunctions:
    """The ascending `eigenvalues` of a `model`, and one of the `functions` for each, on a mesh."""

    model: Model
    design: MeshDesign
    eigenvalues: Array
    functions: Functions
