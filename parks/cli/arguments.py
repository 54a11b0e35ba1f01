"""The command line's parser, made from the declarations of the commands and the options."""

import argparse
import re
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, NoReturn

from parks.commands.declarations import COMMANDS
from parks.errors import InputError
from parks.version import __version__

if TYPE_CHECKING:
    from parks.job.options.declaration import Option

_OPERANDS = {"run": "FILE ...", "reaction": "EQUATION"}


def _declared_flags() -> dict[str, "Option"]:
    from parks.job.options.options import (
        DECLARED,
    )  # late, so that the list of commands comes at once

    flags = {f"--{name.replace('_', '-')}": option for name, option in DECLARED.items()}
    return {flag: option for flag, option in flags.items() if option.on_command_line}


class HelpRequest(Exception):
    """The user asked for a text, `args[0]`, and for no calculation."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises where argparse would print and exit, since only one rank may speak."""

    def error(self, message: str) -> NoReturn:
        unknown = re.findall(r"(?:unrecognized arguments: +|invalid choice: ')([\w-]+)", message)
        known = [*_declared_flags(), "--json", "--help-all", *COMMANDS, "doctor"]
        close = get_close_matches(unknown[0].lower(), known, n=1) if unknown else []
        remedy = f"Did you mean {close[0]}?" if close else f"See '{self.prog} --help'."
        raise InputError(f"{message[0].upper()}{message[1:]}. {remedy}")

    def print_help(self, file: object = None) -> NoReturn:
        raise HelpRequest(self.format_help())


def _is_usual(option: "Option", command: str) -> bool:
    """Return whether a command's short help shows an option: a common one, or its very own."""
    return option.serves(command) and (option.common or not option.serves("run"))


def _add_flags(command: argparse.ArgumentParser, name: str, whole: bool) -> None:
    """Add every flag, and show them all in the help if that is to be `whole`."""
    what = "a job (.toml), or a structure that ASE reads" + "; several make a batch" * (
        name == "run"
    )
    what = "structure files or elements, with their counts" if name == "reaction" else what
    command.add_argument(
        "files", metavar=_OPERANDS.get(name, "FILE").split()[0], nargs="+", help=what
    )
    json = "print the result as one JSON object, and the log on standard error"
    command.add_argument("--json", action="store_true", help=json)
    command.add_argument("--help-all", action="help", help="show every option and exit")
    if not whole:
        command.epilog = f"These are the usual options. 'parks {name} --help-all' lists them all."
    flags = _declared_flags()
    sections = dict.fromkeys(option.section for option in flags.values())
    groups = {section: command.add_argument_group(section) for section in sections}
    for flag, option in flags.items():
        group, metavar = groups[option.section], option.metavar
        text = option.help if whole or _is_usual(option, name) else argparse.SUPPRESS
        if option.negatable:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
        elif metavar is None:
            group.add_argument(flag, action="store_true", help=text)
        elif metavar[-1] == "...":
            group.add_argument(
                flag,
                metavar=metavar[0],
                nargs="+",
                help=text,
                action="extend" if option.repeatable else "store",
            )
        else:
            words = len(metavar) if isinstance(metavar, tuple) else None
            group.add_argument(flag, metavar=metavar, nargs=words, help=text)


def parse(arguments: list[str]) -> dict[str, Any]:
    """Return `command`, `files`, and the unchecked options that were given, by their keys."""
    parser = _Parser(
        prog="parks",
        description="All-electron Kohn-Sham ground states at the basis-set limit.",
        epilog="With no arguments, parks runs ./parks.toml. Example: parks run water.xyz --xc lda "
        "--precision 1e-5. 'parks run --help' lists the usual options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, declared in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=declared.summary,
            description=declared.summary,
            usage=f"parks {name} {_OPERANDS.get(name, 'FILE')} [options]",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        if name in arguments:
            _add_flags(command, name, "--help-all" in arguments)
    summary = "show the MPI, PETSc, SLEPc, BLAS, libxc and HDF5 in use, and what is wrong with them"
    doctor = commands.add_parser("doctor", help=summary, description=summary)
    doctor.add_argument("--json", action="store_true", help="print one JSON object")
    for place in (i for i in range(len(arguments) - 2) if arguments[i] == "--precision"):
        if re.fullmatch("(?i)(kcal|kj)(/mol)?|m?ev", arguments[place + 2]):  # typed as two words
            joined = "".join(arguments[place + 1 : place + 3])
            return parse([*arguments[: place + 1], joined, *arguments[place + 3 :]])
    # argparse would take a value such as -1e-3 for a flag, unless it starts with a space.
    values = vars(parser.parse_args([re.sub(r"^(?=-\.?\d)", " ", word) for word in arguments]))
    if values.pop("version"):
        raise HelpRequest(f"parks {__version__}\n")
    if values["command"] is None:
        parser.print_help()
    return {name: _unspaced(value) for name, value in values.items()}


def _unspaced(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_unspaced, value)]
    return re.sub(r"^ (?=-\.?\d)", "", value) if isinstance(value, str) else value
