"""The method that a job's kind of system and its option `method` stand for."""

from typing import Any

from parks.errors import InputError
from parks.job.job import Job
from parks.job.methods import PATCHES, TETRAHEDRA
from parks.methods.base import Method, Request
from parks.physics.systems.crystal import Crystal
from parks.physics.systems.molecule import Molecule
from parks.physics.xc.dispersion import ChaiDispersion
from parks.physics.xc.functional import Functional
from parks.runtime.context import Context


def method_class(job: Job) -> type[Method[Any]]:
    """Return the class that solves a job. Not collective."""
    # Imported late: a job should not wait for the modules of the other methods.
    kind, name = job.kind, job.options.method
    chosen: type[Method[Any]]
    if kind == "crystal":
        from parks.methods.crystal.lowest_order import LowestOrderMethod as chosen
    elif name in TETRAHEDRA:
        from parks.methods.elements.method import ElementMethod as chosen
    elif kind == "molecule":
        from parks.methods.molecule.method import MoleculeMethod as chosen
    elif name in PATCHES:
        from parks.methods.model.on_patches import PatchModelMethod as chosen
    elif name == "dg-planewave":
        from parks.methods.model.joined_waves import JoinedWaveMethod as chosen
    elif name == "mto":
        from parks.methods.model.in_muffin_tins import MuffinTinMethod as chosen
    elif name == "lmto-asa":
        from parks.methods.model.in_muffin_tins import LinearMuffinTinMethod as chosen
    else:
        from parks.methods.model.in_plane_waves import WaveModelMethod as chosen
    return chosen


def method_for(context: Context, request: Request) -> Method[Any]:
    """Return the method of the context's job, or raise an InputError. Not collective."""
    chosen, options = method_class(context.job), context.job.options
    functional = Functional(options.xc)
    if functional.becke_johnson is not None:
        _check_without_energy(context.job, functional.becke_johnson)
    if functional.needs_tau and getattr(context.job.system, "spin_rows", 1) > 2:
        raise InputError(f"'{options.xc}' needs collinear moments. Give those, or use pbe.")
    need = "is a meta-GGA" * (functional.uses_tau and not chosen.has_tau)
    need = need or "has the non-local correlation VV10" * bool(functional.vv10)
    need = "needs exact exchange" if functional.exact_exchange else need
    if need and not chosen.generalised:
        where, remedy = f"with the method {options.method}", "Use the method dg-iga, or an LDA."
        if context.job.kind == "crystal":
            where, remedy = "in a crystal", "Use pbe or r2scan, or mbj for a gap."
        raise InputError(
            f"The functional '{options.xc}' {need}, which is not supported {where}. {remedy}"
        )
    if isinstance(functional.dispersion, ChaiDispersion) and isinstance(
        context.job.system, Molecule
    ):
        functional.dispersion.check(context.job.system)
    return chosen(context, request)


def _check_without_energy(job: Job, c: float) -> None:
    """Raise an InputError unless Tran and Blaha's potential, with this given `c`, serves a job."""
    crystal, name = job.system, f"'{job.options.xc}' is a potential with no energy"
    if not isinstance(crystal, Crystal):
        raise InputError(f"{name}, for a crystal's gap. For a molecule use pbe, or a hybrid.")
    needing = [x for x in ("forces", "stress", "anisotropy") if getattr(job.options, x)]
    for what in [job.command] * (job.command not in ("run", "bands")) + needing:
        raise InputError(
            f"{name}, and '{what}' needs one. Use pbe or r2scan for that, and then mbj with "
            "'run' or 'bands' for the gap."
        )
    if crystal.open_axes and not c:
        raise InputError(
            "The c of mbj is a mean over the cell, which a vacuum spoils. Give the bulk's, as in "
            "--xc mbj:1.3."
        )
