"""Whether options suit a kind of system, a method, a command and each other. Not collective."""

from collections.abc import Iterator
from typing import Any

from parks.errors import InputError
from parks.job.methods import METHODS_OF, Kind
from parks.job.options import DECLARED, Options
from parks.job.values import PRECISIONS


def default_of(name: str, kind: Kind) -> Any:
    """Return the value that an option has for a kind of system, if the user gives none."""
    return DECLARED[name].defaults.get(kind, Options.model_fields[name].default)


def _changed(options: Options) -> list[str]:
    """Return the names of the options that the user has set to something but their default."""
    names, fields = sorted(options.model_fields_set), Options.model_fields
    return [name for name in names if getattr(options, name) != fields[name].default]


def suited(options: Options, kind: Kind, method: str | None = None) -> Options:
    """Return the options with the defaults of a kind of system, and `method` as the default one.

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
    for name in (
        name for name in _changed(options) if not DECLARED[name].is_accepted(kind, method)
    ):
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
    if kind == "crystal" and options.charge:
        yield "A charged cell has an infinite energy. Use --charge 0, or add counter-ions."
    if options.magnetic and options.unpolarized:
        yield "'magnetic' contradicts 'unpolarized'. Drop one."
    if options.moments is not None and options.unpolarized:
        yield "'moments' contradicts 'unpolarized'. Drop one."
    if options.occupations == "whole" and (options.unpolarized or options.smearing):
        other = "unpolarized" if options.unpolarized else "smearing"
        yield f"Whole occupations contradict '{other}', which makes them fractional. Drop one."
    if options.kpts and options.kspacing:
        yield "Both kpts and kspacing are given. Drop one."
    if kind == "crystal" and {"homo", "orbitals"} & {*(options.cube or ())}:
        yield "A crystal's cube files are of its density or its spin. Leave out the orbitals."
    if options.cuts and options.patches:
        yield "Both cuts and patches are given. Drop one."
    if options.ranks and not options.dry_run:
        yield "'ranks' is for --dry-run. A real run has those of its launcher, as in mpirun -n 64."


def without_effect(options: Options, kind: Kind, command: str) -> Iterator[str]:
    """Yield a warning for each option that is set and accepted, but that the job will not use."""
    for name in _changed(options):
        option = DECLARED[name]
        if not option.serves(command):
            yield f"The option '{name}' has no effect: it is for the command {option.command}."
        # A study's curves may have other methods, which do use it.
        elif (kind, options.method) not in option.applies and command != "study":
            yield f"The option '{name}' has no effect on a {kind} with the method {options.method}."
