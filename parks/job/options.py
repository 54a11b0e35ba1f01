"""The options of a calculation: one schema for the command line, job files and Python."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from parks.errors import InputError
from parks.job.durations import seconds_of
from parks.job.schema import Schema

Kind = Literal["molecule", "crystal", "model problem"]

CUBE_SPACING = 0.15
"""Bohr between the points of a cube file, unless another is asked for."""

_Count = Annotated[int, Field(ge=1)]
_Radius = Annotated[float, Field(ge=0.3, le=6)]
_Level = Annotated[float, Field(ge=-50, le=10)]
_Levels = _Level | Annotated[list[_Level], Field(min_length=1)]

_Degree = Annotated[int, Field(ge=1, le=24)]
_Counts = Annotated[list[_Count], Field(min_length=1)]

_MACHINE = {"max_iterations", "max_memory", "output", "ranks_per_kpoint"}
_MACHINE |= {"restart", "walltime", "checkpoint_interval", "profile", "dry_run", "ranks"}
_ELECTRONS = {"xc", "charge", "unpolarized", "smearing", "relativity", "scf_tolerance"}
_WAVES = {"radii", "cutoff", "lmax", "degree", "local_orbitals", "linearization"}
_BANDS = {"kpts", "kspacing", "magnetic", "symmetry", "plane", "core", "point"}
_MESH = {"degree", "elements", "refine", "layers", "sigma", "penalty"}
_MESH_OF = {
    "dg-iga": _MESH | {"patches", "cuts", "multiscale"},
    "hp-dg": _MESH | {"slope"},
    "iga": _MESH,
}
_ELEMENTS_OF = {"fem": {"nodes"}, "two-scale": {"nodes", "bisections", "correction"}}
_MODEL_SOLVER = {"quadrature", "assemble", "iteration", "shift"}
_CUBES = {"cube", "cube_spacing"}
_RELAXATION = {"fmax", "optimizer", "max_steps"}
_NOT_DEFINING = {"plane", "plot", "forces", "point"} | _CUBES | _RELAXATION
_OPTIONS_OF = {
    "molecule": _ELECTRONS | {"multiplicity", "vacuum"},
    "crystal": _ELECTRONS | _WAVES | _BANDS | {"potential_cutoff", "density_lmax", "local_lmax"},
    "model problem": set(),
}
# The first method is the default.
_METHODS_OF = {
    "molecule": (*_MESH_OF, *_ELEMENTS_OF),
    "crystal": ("apw+lo", "lapw", "nonconforming"),
    "model problem": (
        *_MESH_OF,
        *_ELEMENTS_OF,
        "nonconforming",
        "apw",
        "lapw",
        "apw+lo",
        "planewave",
    ),
}
_PRECISIONS = "it should lie between 1e-7 (1e-10 for a model) and 1 hartree, such as 1e-4"
_CRYSTAL_DEFAULTS = {"smearing": 0.00225, "relativity": "scalar"}


class PatchTable(Schema):
    """One entry of `patches`."""

    box: list[tuple[float, float]]
    degree: _Degree | list[_Degree] | None = None
    elements: _Count | _Counts | None = None
    knots: list[list[float]] | None = None


class Options(Schema):
    """See docs/reference.md. Energies are in hartree and lengths in bohr."""

    top_level = True

    xc: str = "pbe"
    precision: float = 1e-4
    method: Literal[
        "dg-iga",
        "hp-dg",
        "iga",
        "fem",
        "two-scale",
        "apw+lo",
        "lapw",
        "nonconforming",
        "apw",
        "planewave",
    ] = "dg-iga"
    charge: int = 0
    multiplicity: int | None = None
    unpolarized: bool = False
    smearing: float = Field(0.0, ge=0, le=0.1)
    relativity: Literal["none", "scalar"] = "none"
    vacuum: float | None = Field(None, ge=5, le=100)
    scf_tolerance: float | None = Field(None, gt=0, le=1e-3)
    max_iterations: int = Field(200, ge=1)
    max_memory: float | None = Field(None, gt=0)
    output: Path | None = None
    kpts: tuple[_Count, _Count, _Count] | None = None
    kspacing: float = Field(0.2, gt=0)
    magnetic: bool = False
    symmetry: bool = True
    plane: tuple[int, int, int] | None = None
    ranks_per_kpoint: _Count | None = None
    radii: _Radius | dict[str, _Radius] | None = None
    cutoff: float | None = Field(None, gt=0, le=50)
    potential_cutoff: float | None = Field(None, gt=0, le=200)
    lmax: int | None = Field(None, ge=0, le=20)
    density_lmax: int | None = Field(None, ge=2, le=20)
    local_lmax: int | None = Field(None, ge=0, le=20)
    local_orbitals: int | None = Field(None, ge=0, le=16)
    degree: _Degree | None = None
    core: str | dict[str, str] | None = None
    linearization: _Levels | dict[str, _Levels] | None = None
    patches: list[PatchTable] | None = Field(None, min_length=1, max_length=2000)
    cuts: list[Annotated[list[float], Field(max_length=30)]] | None = None
    elements: _Count | _Counts | Annotated[list[_Counts], Field(min_length=1)] | None = None
    refine: int | None = Field(None, ge=0, le=12)
    multiscale: float | None = Field(None, ge=1, le=8)
    layers: int | None = Field(None, ge=0, le=100)
    sigma: float | None = Field(None, ge=0.01, le=0.9)
    slope: float | None = Field(None, ge=0, le=12)
    penalty: float | None = Field(None, le=1e4)
    quadrature: Literal["singular", "gauss"] | None = None
    assemble: bool | None = None
    iteration: Literal["mixing", "level-shift"] | None = None
    shift: float | None = Field(None, ge=0)
    nodes: int | None = Field(None, ge=1, le=20_000_000)
    bisections: int | None = Field(None, ge=1, le=9)
    correction: Literal["poisson", "inverse"] | None = None
    plot: bool = False
    forces: bool = False
    cube: list[Literal["density", "spin", "homo", "orbitals"]] | None = None
    cube_spacing: float = Field(CUBE_SPACING, ge=0.01, le=2)
    fmax: float | None = Field(None, ge=1e-6, le=1)
    optimizer: Literal["bfgs", "lbfgs", "fire"] | None = None
    max_steps: int = Field(100, ge=0)
    restart: bool = False
    walltime: float | None = Field(None, gt=0)
    checkpoint_interval: float | None = Field(None, ge=0)
    profile: Literal["times", "counts"] | None = None
    dry_run: bool = False
    ranks: int | None = Field(None, ge=1, le=1_000_000)
    point: int | None = Field(None, ge=1, le=7)

    @field_validator(
        "charge", "multiplicity", "precision", "max_iterations", "radii", "cutoff", mode="before"
    )
    @classmethod
    def _not_a_truth_value(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("it should be a number")
        return value

    @field_validator("radii", "core", "linearization", mode="before")
    @classmethod
    def _by_element(cls, value: object) -> object:
        """The command line's form of a table: Mg=2.0,O=1.8."""
        if not isinstance(value, str) or "=" not in value:
            return value
        pairs = (entry.partition("=") for entry in value.split(","))
        return {symbol.strip(): text for symbol, _, text in pairs}

    @field_validator("walltime", "checkpoint_interval", mode="before")
    @classmethod
    def _in_seconds(cls, value: object) -> object:
        return seconds_of(value)

    @field_validator("cube", mode="before")
    @classmethod
    def _as_a_list(cls, value: object) -> object:
        """The command line's form: density,homo."""
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("plane")
    @classmethod
    def _is_a_plane(cls, miller: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if miller is not None and not 0 < max(map(abs, miller)) < 10:
            raise ValueError("it should be Miller indices under 10, not all zero, such as 1 1 0")
        return miller

    @field_validator("precision")
    @classmethod
    def _within_reach(cls, precision: float) -> float:
        if not 1e-10 <= precision <= 1:
            raise ValueError(_PRECISIONS)
        return precision

    @property
    def on_patches(self) -> bool:
        """Whether the method is one of the spline engine's."""
        return self.method in _MESH_OF

    @property
    def on_tetrahedra(self) -> bool:
        """Whether the method is one of linear finite elements."""
        return self.method in _ELEMENTS_OF

    @property
    def mesh_overrides(self) -> list[str]:
        """The names of the options that are set, and that shape a mesh of patches."""
        return sorted(n for n in _MESH_OF.get(self.method, ()) if getattr(self, n) is not None)

    def suited_to(self, kind: Kind, method: str | None = None) -> "Options":
        """With the defaults of this kind of system, or an InputError if an option is not for it.

        `method` replaces the default one.
        """
        given = self.model_dump(exclude_unset=True)
        defaults = {"method": method or _METHODS_OF[kind][0]} | (
            _CRYSTAL_DEFAULTS if kind == "crystal" else {}
        )
        options = self.model_copy(update={k: v for k, v in defaults.items() if k not in given})
        for name in sorted(given.keys() - options._names(kind) - _MACHINE):
            if given[name] != Options.model_fields[name].default:
                hint = " For spin in a crystal, use --magnetic." * (name == "multiplicity")
                raise InputError(
                    f"The option '{name}' does not apply to a {kind} with the method "
                    f"{options.method}. Remove it.{hint}"
                )
        faults = {
            f"The method '{options.method}' does not solve a {kind}. Use "
            f"{' or '.join(_METHODS_OF[kind])}.": options.method not in _METHODS_OF[kind],
            f"Cannot use precision = {self.precision:g}: {_PRECISIONS}.": (
                self.precision < 1e-7 and kind != "model problem"
            ),
            "Molecules are non-relativistic. Use --relativity none.": (
                kind == "molecule" and self.relativity != "none"
            ),
            "A charged cell has an infinite energy. Remove the charge, or add counter-ions.": (
                kind == "crystal" and self.charge
            ),
            "'magnetic' contradicts 'unpolarized'. Drop one.": self.magnetic and self.unpolarized,
            "Both kpts and kspacing are given. Drop one.": self.kpts and "kspacing" in given,
            "A crystal's cube files are of its density or its spin. Leave out the orbitals.": (
                kind == "crystal" and {"homo", "orbitals"} & {*(self.cube or ())}
            ),
            "Both cuts and patches are given. Drop one.": self.cuts and self.patches,
            "'ranks' is for --dry-run. A real run has those of its launcher, as in mpirun -n 64.": (
                self.ranks and not self.dry_run
            ),
        }
        for fault in (message for message, found in faults.items() if found):
            raise InputError(fault)
        return options

    def _names(self, kind: Kind) -> set[str]:
        names = _OPTIONS_OF[kind] | {"precision", "method"}
        if kind == "crystal":
            return names | _CUBES | {"plot"}
        if self.on_tetrahedra:
            return names | _ELEMENTS_OF[self.method]
        if not self.on_patches:
            return names | (_WAVES if kind == "model problem" else set())
        return (
            names
            | _MESH_OF[self.method]
            | {"plot"}
            | ({"forces"} | _CUBES | _RELAXATION if kind == "molecule" else _MODEL_SOLVER)
        )

    def defining(self, kind: Kind) -> dict[str, Any]:
        """The options that the answer depends on. Those of patches count only if set."""
        overrides = _MESH_OF.get(self.method, set()) | _MODEL_SOLVER
        unset = {name for name in overrides if getattr(self, name) is None}
        return self.model_dump(mode="json", include=self._names(kind) - _NOT_DEFINING - unset)
