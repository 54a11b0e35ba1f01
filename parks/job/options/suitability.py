"""Whether options suit a kind of system, a method, a command and each other. Not collective."""

from collections.abc import Collection, Iterator
from typing import Any

from parks.errors import InputError
from parks.job.methods import METHODS_OF, Kind
from parks.job.options.options import DECLARED, Options
from parks.job.options.values import PRECISIONS

CONDITIONS = {"temperature", "pressure", "concentration", "soft_modes"}
"""The options of the thermochemistry."""


def default_of(name: str, kind: Kind) -> Any:
    """Return the value that an option has for a kind of system, if the user gives none."""
    return DECLARED[name].defaults.get(kind, Options.model_fields[name].default)


def suited(options: Options, kind: Kind, method: str | None, studied: Collection[Any]) -> Options:
    """Return the options with the defaults of a kind of system, and `method` as the default one.

    An option may also be meant for one of the `studied` methods.

    Raises:
        InputError: an option is not for that system or method, or contradicts another.
    """
    defaults = {name: default_of(name, kind) for name in DECLARED if DECLARED[name].defaults}
    defaults["method"] = method or defaults["method"]
    unset = {name: x for name, x in defaults.items() if name not in options.model_fields_set}
    complete = options.model_copy(update=unset)
    if (method := complete.method) not in METHODS_OF[kind]:
        raise InputError(
            f"The method '{method}' does not solve a {kind}. Use {' or '.join(METHODS_OF[kind])}."
        )
    used = {(kind, name) for name in (method, *studied)}
    for name in (name for name in options.chosen() if not used & DECLARED[name].applies):
        raise InputError(
            f"The option '{name}' does not apply to a {kind} with the method {method}. "
            f"Remove it. {DECLARED[name].hint}".rstrip()
        )
    for contradiction in _contradictions(complete, kind):
        raise InputError(contradiction)
    return complete


def _contradictions(options: Options, kind: Kind) -> Iterator[str]:
    if options.precision < 1e-7 and kind != "model problem":
        yield f"Cannot use precision = {options.precision:g}: {PRECISIONS}."
    if options.spin_orbit and options.relativity == "none":
        yield "Spin-orbit coupling contradicts --relativity none. Drop one."
    if options.spin_orbit_scf and (options.relativity == "none" or options.spin_orbit is False):
        other = "--no-spin-orbit" if options.spin_orbit is False else "--relativity none"
        yield f"--spin-orbit-scf contradicts {other}. Drop one."
    for name in ("spin_axis", "anisotropy"):
        if getattr(options, name) and not options.spin_orbit_scf:
            yield f"'{name}' needs spin-orbit coupling in the energy. Add --spin-orbit-scf."
    if options.shell_occupations is not None and not options.hubbard:
        yield "'shell_occupations' are those of a Hubbard term. Add 'hubbard', or drop them."
    for name, needed in ("triplets", "excitations"), ("frequency", "polarizability"):
        if getattr(options, name) and not getattr(options, needed):
            yield f"--{name} needs --{needed}{' N' * (name == 'triplets')}. Add that."
    if options.magnetic and options.unpolarized:
        yield "'magnetic' contradicts 'unpolarized'. Drop one."
    if options.moments is not None and options.unpolarized:
        yield "'moments' contradicts 'unpolarized'. Drop one."
    if options.occupations == "whole" and (options.unpolarized or options.smearing):
        other = "unpolarized" if options.unpolarized else "smearing"
        yield f"Integer occupations contradict '{other}', which makes them fractional. Drop one."
    if options.kpts and options.kspacing:
        yield "Both kpts and kspacing are given. Drop one."
    if kind == "crystal" and {*(options.cube or ())} - {"density", "spin", "valence"}:
        yield "A crystal's cube files are of its density, spin or valence. Leave out the others."
    if kind != "crystal" and "valence" in (options.cube or ()):
        yield "The cube of the valence density is for crystals. Use density or orbitals."
    if options.pressure and options.concentration:
        yield "Both a pressure and a concentration are given. Drop one."
    if options.scan and (options.vibrations or options.seeks_saddle):
        yield "A scan has no modes and no saddle point. Start another job from a frame of scan.xyz."
    if options.seeks_saddle and (options.optimizer or options.field):
        other = "field" if options.field else "optimizer"
        yield f"A saddle point cannot be sought with '{other}'. Drop one."
    if options.scan and any(sorted(x) == sorted(options.scan[0]) for x, _ in options.freeze or ()):
        yield "The scanned coordinate is also frozen. Drop one."
    if options.path and options.freeze:
        yield "A reaction path moves all atoms. Drop 'freeze'."
    if options.cuts and options.patches:
        yield "Both cuts and patches are given. Drop one."
    if options.ranks and not options.dry_run:
        yield "'ranks' is for --dry-run. A real run has those of its launcher, as in mpirun -n 64."


def check_command(options: Options, command: str) -> None:
    """Raise an InputError for an option that is set, but that this command would not use."""
    for name in (name for name in options.chosen() if not DECLARED[name].serves(command)):
        raise InputError(
            f"The option '{name}' is for the command {DECLARED[name].command}. Remove it."
        )
    has_modes = command == "vibrations" or options.vibrations or options.seeks_saddle
    for name in () if has_modes else sorted(CONDITIONS & options.chosen().keys()):
        raise InputError(f"The option '{name}' is for the thermochemistry. Add --vibrations.")
