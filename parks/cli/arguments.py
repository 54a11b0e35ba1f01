"""The commands and their flags. Values are checked by the schema in `parks.job.options`."""

import argparse
import re
from difflib import get_close_matches
from typing import Any, NoReturn

from parks.errors import InputError
from parks.version import __version__

_VALUES = {
    "--xc": (
        "NAME",
        "lda, pz, pw92, pbe (default), xalpha:0.7, hf, pbe0, b3lyp, or libxc names joined by +",
    ),
    "--precision": (
        "HA",
        "wanted error of the energy in hartree per atom, 1e-3 to 1e-7 (default 1e-4)",
    ),
    "--method": (
        "NAME",
        "dg-iga (default), hp-dg, iga, fem or two-scale for molecules; apw+lo (default), lapw or "
        "nonconforming for crystals; for model problems all these, apw and planewave",
    ),
    "--charge": ("Q", "net charge (default 0)"),
    "--multiplicity": ("M", "2S+1 (default: the lowest possible)"),
    "--smearing": (
        "HA",
        "Fermi-Dirac width in hartree (default 0; for crystals 0.00225)",
    ),
    "--relativity": ("NAME", "none, or scalar (the default for crystals, and only for them)"),
    "--vacuum": ("BOHR", "distance from the outermost nuclei to the walls (default: by precision)"),
    "--scf-tolerance": (
        "HA",
        "error of the energy at which the SCF loop ends (default: by precision)",
    ),
    "--max-iterations": ("N", "limit on SCF steps (default 200)"),
    "--max-memory": ("GB", "memory per node that the job may need (default: what is free)"),
    "--output": ("DIR", "folder for the results (default: NAME.parks, after FILE)"),
    "--ranks": ("N", "that --dry-run should plan for (default: those that are running)"),
    "--walltime": ("TIME", "stop with a checkpoint before this time: seconds, 90m or HH:MM:SS"),
    "--checkpoint-interval": ("TIME", "between checkpoints (default: a tenth of the time so far)"),
    "--profile": (
        "WHAT",
        "write profile.csv by rank and phase: times, or counts of work and traffic",
    ),
    "--cube": ("NAMES", "write cube files of density, spin, homo or orbitals; join them by commas"),
    "--cube-spacing": ("BOHR", "between their points (default 0.15)"),
}
_RELAXATION = {
    "--fmax": ("F", "largest force left on an atom, hartree per bohr (default: by precision)"),
    "--optimizer": ("NAME", "ASE's bfgs (default), lbfgs or fire"),
    "--max-steps": ("N", "limit on moves of the atoms (default 100)"),
}
_CRYSTAL_VALUES = {
    "--kpts": (("A", "B", "C"), "Gamma-centred k-point mesh"),
    "--kspacing": ("S", "largest spacing of k-points in 1/angstrom, 2 pi included (default 0.2)"),
    "--symmetry": ("on|off", "use the space group (default on)"),
    "--plane": (("H", "K", "L"), "plot the density on this lattice plane through the first atom"),
    "--point": ("N", "eos: solve only this volume, 1 to 7; eos --restart then collects them"),
    "--ranks-per-kpoint": ("N", "ranks that share one eigenproblem (default: by its size)"),
}
_OVERRIDES = {
    "--radii": ("BOHR", "of the spheres: one number, or as in Mg=2.0,O=1.8"),
    "--cutoff": ("K", "largest |k + G| in 1/bohr"),
    "--potential-cutoff": ("G", "largest |G| of the Coulomb potential in 1/bohr"),
    "--lmax": ("L", "of the orbitals in the spheres"),
    "--density-lmax": ("L", "of the density and the potential in the spheres"),
    "--local-lmax": ("L", "of the local orbitals"),
    "--local-orbitals": ("N", "richness of the local orbitals; 0 is the textbook basis"),
    "--core": ("SHELLS", "as in 'Mg=1s 2s,O=1s'"),
    "--linearization": ("HA", "energy of the radial functions: one number, or as in Mg=0.1,O=0"),
}
_MESH_PINS = {
    "--degree": ("P", "of the splines, of hp-dg's core, or of the nonconforming method"),
    "--elements": ("N", "along each axis of each patch"),
    "--refine": ("N", "halve the elements so many times"),
    "--multiscale": ("M", "patches with a nucleus are halved M times as often"),
    "--layers": ("N", "of geometric grading towards each nucleus"),
    "--sigma": ("S", "ratio of successive layers"),
    "--slope": ("S", "rise of hp-dg's degree from layer to layer"),
    "--penalty": ("C", "on jumps, in units of p (p + 1) / h; more than 0.5"),
}
_MODEL_VALUES = {
    "--quadrature": ("NAME", "singular (default), or gauss for plain rules at the nuclei"),
    "--assemble": ("on|off", "use sparse matrices (default: in one and two dimensions)"),
    "--iteration": ("NAME", "mixing (default) or level-shift, for a nonlinear model"),
    "--shift": ("B", "of the nonlinear iteration's level (default: by the nonlinearity)"),
}
_ELEMENT_PINS = {
    "--nodes": ("N", "adapt the mesh up to so many unknowns (default: by precision)"),
    "--bisections": ("N", "of each element, from two-scale's coarse mesh to the fine (default 3)"),
    "--correction": ("NAME", "two-scale's fine solve: poisson (default) or inverse"),
}
_SWITCHES = {
    "--dry-run": "print the system, the basis, the layout and the memory, and solve nothing",
    "--restart": "resume from the checkpoint in the output folder, if there is one",
    "--forces": "also compute the forces on a molecule's nuclei",
    "--plot": "draw the patches or spheres, the SCF history, and a density or eigenfunctions",
    "--magnetic": "collinear spin in a crystal, from the structure's moments or a default start",
    "--unpolarized": "equal spin densities, with fractional occupations over degenerate levels",
    "--json": "print the result as one JSON object, and the log on standard error",
}
_COMMANDS = {
    "run": "compute the ground state of a molecule or a crystal, or solve a model problem",
    "eos": "compute a crystal's equation of state, from 94 to 106 percent of its volume",
    "bands": "compute a crystal's band structure and density of states",
    "relax": "optimise a molecule's geometry",
    "study": "run the convergence studies of a job file",
}
FLAGS = (
    *_VALUES,
    *_RELAXATION,
    *_CRYSTAL_VALUES,
    *_OVERRIDES,
    *_MESH_PINS,
    *_MODEL_VALUES,
    *_ELEMENT_PINS,
    *_SWITCHES,
)


class HelpRequest(Exception):
    """The user asked for a text, `args[0]`, and for no calculation."""


class _Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, since only one rank may speak."""

    def error(self, message: str) -> NoReturn:
        unknown = re.findall(r"(?:unrecognized arguments: |invalid choice: ')([\w-]+)", message)
        known = [*FLAGS, *_COMMANDS, "doctor"]
        close = get_close_matches(unknown[0].lower(), known, n=1) if unknown else []
        remedy = f"Did you mean {close[0]}?" if close else f"See '{self.prog} --help'."
        raise InputError(f"{message[0].upper()}{message[1:]}. {remedy}")

    def print_help(self, file: object = None) -> NoReturn:
        raise HelpRequest(self.format_help())


def _add_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="FILE", help="a job (.toml), or a structure that ASE reads"
    )
    for flag, text in _SWITCHES.items():
        command.add_argument(flag, action="store_true", help=text)
    groups: list[tuple[Any, Any]] = [
        (command, _VALUES),
        (command.add_argument_group("relax"), _RELAXATION),
        (command.add_argument_group("crystals"), _CRYSTAL_VALUES),
        (command.add_argument_group("a crystal's basis (default: by precision)"), _OVERRIDES),
        (command.add_argument_group("patches (default: by precision)"), _MESH_PINS),
        (command.add_argument_group("tetrahedra"), _ELEMENT_PINS),
        (command.add_argument_group("model problems"), _MODEL_VALUES),
    ]
    for group, flags in groups:
        for flag, (metavar, text) in flags.items():
            words = len(metavar) if isinstance(metavar, tuple) else None
            group.add_argument(flag, metavar=metavar, nargs=words, help=text)


def parse(arguments: list[str]) -> dict[str, Any]:
    """`command`, `file`, and the options that were given, by their job-file keys."""
    parser = _Parser(
        prog="parks",
        description="All-electron Kohn-Sham ground states at the basis-set limit.",
        epilog="With no arguments, parks runs ./parks.toml. Example: parks run water.xyz --xc lda "
        "--precision 1e-5. 'parks run --help' lists the options.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            usage=f"parks {name} FILE [options]",
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        _add_flags(command)
    summary = "show the MPI, PETSc, SLEPc, BLAS, libxc and HDF5 in use, and what is wrong with them"
    doctor = commands.add_parser("doctor", help=summary, description=summary)
    doctor.add_argument("--json", action="store_true", help="print one JSON object")
    values = vars(parser.parse_args(arguments))
    if values.pop("version"):
        raise HelpRequest(f"parks {__version__}\n")
    if values["command"] is None:
        parser.print_help()
    return values
