"""The tables of a job file that are not options: [model] and [[study]]."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from parks.errors import InputError
from parks.io.options import Schema
from parks.physics.model import Model, Well


class NucleusTable(Schema):
    """One entry of a model's `nuclei`."""

    position: list[float]
    charge: float = Field(1.0, gt=0, le=100)
    exponent: float = 1.0
    range: float | None = Field(None, gt=0)
    mirrored: bool = False


class ModelTable(Schema):
    """See docs/papers.md."""

    box: list[tuple[float, float]]
    boundary: Literal["dirichlet", "periodic"] = "dirichlet"
    kinetic: float = Field(0.5, gt=0)
    nonlinearity: float = 0.0
    offset: float = 0.0
    states: int = Field(1, ge=1, le=100)
    nuclei: list[NucleusTable] = Field([], max_length=100)

    def build(self) -> Model:
        """The model, or an InputError if the augmented plane waves cannot treat it."""
        needs = {
            "a box with three pairs of rising ends": len(self.box) == 3
            and all(a < b for a, b in self.box),
            'boundary = "periodic"': self.boundary == "periodic",
            "nonlinearity = 0": not self.nonlinearity,
            "at least one nucleus": bool(self.nuclei),
            "three coordinates for each nucleus": all(len(n.position) == 3 for n in self.nuclei),
            "exponent = 1 for each nucleus": all(n.exponent == 1 for n in self.nuclei),
            "a range for each nucleus": all(n.range for n in self.nuclei),
        }
        if unmet := [need for need, met in needs.items() if not met]:
            raise InputError(
                f"Model problems are solved with the augmented plane waves, which need {unmet[0]}. "
                "See jobs/papers/apw-1.toml."
            )
        return Model(
            np.array(self.box),
            self.kinetic,
            self.offset,
            self.states,
            np.array([nucleus.position for nucleus in self.nuclei]),
            tuple(Well(n.charge, n.range or 0.0, n.mirrored) for n in self.nuclei),
        )


class StudyTable(Schema):
    """One plot of a study: the option `vary` takes the `values`, on each of the `curves`."""

    vary: str
    values: list[float] = Field(min_length=2)
    curves: list[dict[str, Any]] = Field([{}], min_length=1)
    show: Literal["error", "roots"] = "error"


class Tables(Schema):
    """Both kinds."""

    model: ModelTable | None = None
    study: tuple[StudyTable, ...] = ()
