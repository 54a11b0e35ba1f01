"""What is declared about an option, beside its type and its default. Imports no NumPy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from parks.job.methods import METHODS_OF, Kind

Scope = frozenset[tuple[Kind, str]]
"""Pairs of a kind of system and a method. Scopes combine as the sets that they are."""


def scope(*kinds: Kind, methods: Iterable[str] | None = None) -> Scope:
    """Return the scope of these kinds of system, or of all, with these `methods` or all."""
    pairs = ((kind, name) for kind in kinds or METHODS_OF for name in METHODS_OF[kind])
    return frozenset(pair for pair in pairs if methods is None or pair[1] in methods)


@dataclass(frozen=True, eq=False)
class Option:
    """The one declaration of an option, which makes its flag, job-file key and Python keyword.

    Attributes:
        section: the heading under which `--help-all` lists it.
        metavar: the name of its flag's value, or one for each of several, of which the last is
            "..." if their number is free; None for a switch.
        help: what it means, and its default.
        applies: where it has an effect. Elsewhere any value but its default is refused.
        command: the only commands that use it, if any, joined by " or ".
        defaults: by kind of system, where they differ from the option's own.
        defines_job: whether the answer depends on it, so that another value is another job.
        common: whether most users need it, so that the short help shows it.
        on_command_line: False for a value that is too long to have a flag.
        negatable: a switch that also has a flag with "no-" before its name.
        repeatable: its flag may be given again, to add further values.
        terms: by kind of system, the energy term that it adds, as "module:Class". The class is
            called with the option's value.
        finds: the property that it asks for, as "module:function" within `parks.properties`.
        keys: the result's keys that it adds, each with a title if the log has no lines of its own.
        hint: a sentence to add to its refusal.
        page: where the manual says more, as a link from within it.
    """

    section: str
    metavar: str | tuple[str, ...] | None
    help: str
    applies: Scope = field(default_factory=scope)
    command: str | None = None
    defaults: Mapping[Kind, Any] = field(default_factory=dict)
    defines_job: bool = True
    common: bool = False
    on_command_line: bool = True
    negatable: bool = False
    repeatable: bool = False
    terms: Mapping[Kind, str] = field(default_factory=dict)
    finds: str | None = None
    keys: Mapping[str, str] = field(default_factory=dict)
    hint: str = ""
    page: str = ""

    def serves(self, command: str) -> bool:
        """Return whether this command uses the option."""
        return self.command is None or command in self.command.split(" or ")
