"""Every command, declared once for the command line and for Python. Imports no NumPy."""

from typing import Literal, NamedTuple


class Command(NamedTuple):
    """The one declaration of a command.

    Attributes:
        summary: what it does, for the help and for its Python function.
        calculation: the `Calculation` that does it, as "module:name" within `parks.commands`.
        keys: what its result has beyond the ground state's keys.
        needs: what a job must have for it, if not every job will do.
    """

    summary: str
    calculation: str
    keys: str = ""
    needs: Literal["a crystal", "a molecule", "atoms", "forces"] | None = None


COMMANDS = {
    "run": Command(
        "compute the ground state of a molecule or a crystal, or solve a model problem",
        "run:SinglePoint",
        "`results` in their order, if the source is a list or a file of several structures",
    ),
    "eos": Command(
        "compute a crystal's equation of state, from 94 to 106 percent of its volume",
        "eos.command:EquationOfState",
        "`v0`, `b0`, `v0_error`, `b0_error`, `b1`, `e0`, `volumes` and `energies`",
        needs="a crystal",
    ),
    "bands": Command(
        "compute a crystal's band structure and density of states",
        "bands:Bands",
        "`bands` and `dos`",
        needs="a crystal",
    ),
    "relax": Command(
        "optimise the geometry of a molecule or a crystal, or find a transition state",
        "relax.molecule:relaxation",
        "`positions`, a crystal's `cell`, `relaxation`, and any `scan`, `path` or modes",
        needs="forces",
    ),
    "phonons": Command(
        "compute a crystal's phonons, from the forces in a supercell",
        "phonons:Phonons",
        "`frequencies`, `phonons`, and a polar crystal's `lo_frequencies` and `born_charges`",
        needs="a crystal",
    ),
    "elastic": Command(
        "compute a crystal's elastic constants and moduli, with relaxed ions",
        "elastic:ElasticConstants",
        "`elastic_constants` and `elastic`",
        needs="a crystal",
    ),
    "vibrations": Command(
        "compute a molecule's harmonic modes, infrared spectrum and thermochemistry",
        "vibrations:Vibrations",
        "`frequencies`, `intensities`, `zero_point_energy`, `hessian` and `thermochemistry`",
        needs="a molecule",
    ),
    "reaction": Command(
        'compute the energy of a reaction, such as "2 h2.xyz + o2.xyz -> 2 h2o.xyz"',
        "reaction:Reaction",
        "`reaction_energy`, of which `error_estimate` is the error, `reaction` and `results`",
    ),
    "atomize": Command(
        "compute a molecule's atomisation energy, or a crystal's cohesive energy",
        "atomize:Atomization",
        "`atomization_energy`, of which `error_estimate` is the error, and `atomization`",
        needs="atoms",
    ),
    "study": Command(
        "run the convergence studies of a job file",
        "study.command:Study",
        "`study`, for the job's [[study]] tables or the option `study`, a list of such tables",
    ),
}
