"""The tables of a job file that are not options: [model] and [[study]]."""

from collections.abc import Callable
from math import inf
from typing import Any, Literal

import numpy as np
from pydantic import Field

from parks.errors import InputError
from parks.job.schema import Schema, validate
from parks.numerics import Array
from parks.physics.systems.model import THOMAS_FERMI_CONSTANT, Model, ThomasFermi, Well

_COLLAPSE = 11.7009  # the squared norm of Townes's soliton (Weinstein, Comm. Math. Phys. 87, 567)


class NucleusTable(Schema):
    """One entry of a model's `nuclei`."""

    position: list[float]
    charge: float = Field(1.0, ge=-1e4, le=1e4)
    exponent: float = Field(1.0, ge=-8)
    range: float | None = Field(None, gt=0)
    mirrored: bool = False


class ThomasFermiTable(Schema):
    """A model's `thomas_fermi` table, which adds the Thomas-Fermi and Hartree terms."""

    electrons: float = Field(gt=0)
    constant: float = Field(THOMAS_FERMI_CONSTANT, ge=0)
    hartree: bool = True


class ModelTable(Schema):
    """A job file's [model] table, which defines a model problem; see docs/tasks/models.md."""

    box: list[tuple[float, float]] = Field(min_length=1, max_length=3)
    boundary: Literal["dirichlet", "periodic"] = "dirichlet"
    kinetic: float = Field(0.5, gt=0)
    nonlinearity: float = 0.0
    offset: float = 0.0
    states: int = Field(1, ge=1, le=100)
    nuclei: list[NucleusTable] = Field([], max_length=100)
    thomas_fermi: ThomasFermiTable | None = None

    def build(self, potential: Callable[..., Array] | None = None) -> Model:
        """Build the model, or raise an InputError if it is inconsistent or unbounded below."""
        dimension, gas = len(self.box), self.thomas_fermi
        faults = {
            "The ends of the box must rise along each axis. Swap them.": (
                any(low >= high for low, high in self.box)
            ),
            "With so negative a nonlinearity the energy has no minimum. It must not be negative "
            f"in three dimensions, and must exceed -{_COLLAPSE} x kinetic in two.": (
                self.nonlinearity < (-inf, -_COLLAPSE * self.kinetic, 0)[dimension - 1]
            ),
            "The Hartree term needs three dimensions. Set hartree = false in thomas_fermi.": (
                gas is not None and gas.hartree and dimension < 3
            ),
        }
        for number, nucleus in enumerate(self.nuclei, 1):
            faults |= self._faults_of(nucleus, f"nucleus {number}")
        for fault in (message for message, found in faults.items() if found):
            raise InputError(fault)
        return Model(
            np.array(self.box),
            self.kinetic,
            self.offset,
            self.states,
            np.reshape([nucleus.position for nucleus in self.nuclei], (-1, dimension)),
            tuple(Well(n.charge, n.range or inf, n.mirrored, n.exponent) for n in self.nuclei),
            self.boundary == "periodic",
            self.nonlinearity,
            None if gas is None else ThomasFermi(gas.electrons, gas.constant, gas.hartree),
            potential,
        )

    def _faults_of(self, nucleus: NucleusTable, name: str) -> dict[str, bool]:
        """Return the message of each fault that a nucleus can have, and whether it has it."""
        dimension, exponent = len(self.box), nucleus.exponent
        # By Hardy's inequality, the kinetic energy outweighs at most 1 / (4 r^2).
        strongest = inf if exponent < 2 else self.kinetic / 4 if exponent == 2 else 1e-300
        return {
            f"The position of {name} has {len(nucleus.position)} coordinates, and the box has "
            f"{dimension} axes. Give one for each.": len(nucleus.position) != dimension,
            f"The exponent {exponent:g} of {name} is not integrable in {dimension}D. "
            f"Use one under {dimension}.": exponent >= dimension,
            f"The attraction of {name} is so singular that there is no lowest eigenvalue. Use an "
            "exponent under 2, or 2 with a charge under kinetic / 4.": nucleus.charge >= strongest,
            f"A range is missing for the mirrored {name}. Add one.": (
                nucleus.mirrored and not nucleus.range
            ),
        }


class StudyTable(Schema):
    """One plot of a study: the option `vary` takes the `values`, on each of the `curves`.

    `options` hold for all curves. An `exact` energy replaces that of the job as given. Where the
    cost is shown, a curve may have a `vary` and `values` of its own.
    """

    vary: str
    values: list[float] = Field(min_length=2)
    curves: list[dict[str, Any]] = Field([{}], min_length=1)
    show: Literal["error", "roots", "levels", "norms", "slopes", "map", "cost"] = "error"
    options: dict[str, Any] = Field(default_factory=dict)
    exact: float | None = None

    def of_curve(self, curve: int) -> "StudyTable":
        """Return the table of the curve with this index alone."""
        settings = dict(self.curves[curve])
        own = {key: settings.pop(key) for key in ("vary", "values") if key in settings}
        if own and (self.show != "cost" or len(own) == 1):
            raise InputError('A curve\'s own vary and values need each other, and show = "cost".')
        return validate(StudyTable, self.dump() | own | {"curves": [settings]})

    def label(self, curve: int) -> str:
        """Return the label of the curve with this index: its options, in short."""
        settings = self.of_curve(curve).curves[0].items()
        short = [f"{name} = {value}" for name, value in settings if not isinstance(value, list)]
        return ", ".join(short) or (f"curve {curve + 1}" if settings else "as given")

    def dump(self) -> dict[str, Any]:
        """Return the table as JSON data, without empty `options` or an unset `exact`."""
        unused = set() if self.options else {"options"}
        return self.model_dump(mode="json", exclude=unused, exclude_none=True)


class Tables(Schema):
    """A job file's [model] table and its [[study]] tables."""

    model: ModelTable | None = None
    study: tuple[StudyTable, ...] = ()
