"""The commands and their flags. Values are checked by the schema in `parks.io.options`."""

import argparse
from typing import NoReturn

from parks.errors import InputError
from parks.version import __version__

_VALUES = {
    "--xc": ("NAME", "lda, pz, pw92, pbe, xalpha:0.7, or libxc names joined by + (default pbe)"),
    "--precision": (
        "HA",
        "wanted error of the energy in hartree per atom, 1e-3 to 1e-7 (default 1e-4)",
    ),
    "--method": ("NAME", "the discretisation: dg-iga"),
    "--charge": ("Q", "net charge (default 0)"),
    "--multiplicity": ("M", "2S+1 (default: the lowest possible)"),
    "--smearing": (
        "HA",
        "Fermi-Dirac width in hartree (default 0)",
    ),
    "--relativity": ("NAME", "none"),
    "--vacuum": ("BOHR", "distance from the outermost nuclei to the walls (default: by precision)"),
    "--scf-tolerance": (
        "HA",
        "error of the energy at which the SCF loop ends (default: by precision)",
    ),
    "--max-iterations": ("N", "limit on SCF steps (default 200)"),
    "--max-memory": ("GB", "memory per node that the job may need (default: what is free)"),
    "--output": ("DIR", "folder for the results (default: NAME.parks, after FILE)"),
}
_SWITCHES = {
    "--unpolarized": "equal spin densities, with fractional occupations over degenerate levels",
    "--json": "print the result as one JSON object, and the log on standard error",
}
FLAGS = (*_VALUES, *_SWITCHES)


class HelpRequest(Exception):
    """The user asked for a text, `args[0]`, and for no calculation."""


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, since only one rank may speak."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")

    def print_help(self, file: object = None) -> NoReturn:
        raise HelpRequest(self.format_help())


def parse(arguments: list[str]) -> dict[str, str | bool]:
    """`file`, and the options that were given, by their job-file keys."""
    parser = _Parser(
        prog="parks",
        description="All-electron Kohn-Sham ground states at the basis-set limit.",
        epilog="With no arguments, parks runs ./parks.toml. Example: parks run water.xyz --xc lda "
        "--precision 1e-5. 'parks run --help' lists the options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    summary = "compute the ground state of a molecule"
    run = commands.add_parser(
        "run",
        help=summary,
        description=summary,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    run.add_argument("file", metavar="FILE", help="a job (.toml), or a structure that ASE reads")
    for flag, (metavar, text) in _VALUES.items():
        run.add_argument(flag, metavar=metavar, help=text)
    for flag, text in _SWITCHES.items():
        run.add_argument(flag, action="store_true", help=text)
    values = vars(parser.parse_args(arguments))
    if values.pop("version"):
        raise HelpRequest(f"parks {__version__}\n")
    if values.pop("command") is None:
        parser.print_help()
    return values
