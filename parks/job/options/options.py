"""Every option, declared once for the command line, job files and Python. Imports no NumPy."""

import os
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field

from parks.job.methods import (
    METHODS_OF,
    MUFFIN_TIN_ORBITALS,
    PATCHES,
    PLANE_WAVES,
    TETRAHEDRA,
    Kind,
)
from parks.job.options.coordinates import Frozen, Scanned
from parks.job.options.declaration import Option, scope
from parks.job.options.values import (
    BY_ELEMENT,
    DIRECTION,
    DURATION,
    FIELD,
    HUBBARD,
    METHOD,
    MILLER_INDICES,
    NUMBER,
    NUMBERS,
    ORBITALS,
    PRECISION,
    SOLVENT,
    WORDS,
    Count,
    Counts,
    Degree,
    Levels,
    PatchTable,
    Radius,
)
from parks.job.schema import Schema
from parks.results.defaults import CUBE_SPACING, DECLARED_KEYS

if TYPE_CHECKING:
    from parks.physics.energy.term import AnyTerm

# The sections of the help.
_PHYSICS, _OUTPUT, _RUNNING = "what to solve", "what to write", "limits and restarts"
_RELAX, _CRYSTAL, _ELEMENTS, _MODEL = "relax", "crystals", "tetrahedra", "model problems"
_APW, _MESH = "a crystal's basis (default: by precision)", "patches (default: by precision)"
_THERMO, _WITH_MODES = "thermochemistry", "vibrations or relax or reaction"

# Where options apply.
_MOLECULES, _CRYSTALS = scope("molecule"), scope("crystal")
_ELECTRONS = _MOLECULES | _CRYSTALS
_PATCHES, _WAVES = scope(methods=PATCHES), scope(methods=PLANE_WAVES)
_DG_IGA, _TWO_SCALE = scope(methods=["dg-iga"]), scope(methods=["two-scale"])
_SPHERES = _WAVES - scope(methods=["planewave"])
_JOINED, _SCATTERED = scope(methods=["dg-planewave"]), scope(methods=MUFFIN_TIN_ORBITALS)
_LINEARISED = scope(methods=["lapw", "apw+lo"])
_PATCH_MODELS = scope("model problem", methods=PATCHES)
_ON_PATCHES = _MOLECULES & _PATCHES
_WITH_FORCES = _WITH_FIELDS = _ON_PATCHES | _CRYSTALS


def _with_errors(names: str, plain: str = "") -> dict[str, str]:
    """Return the keys of `names` and of their error bars, and any `plain` ones, with no titles."""
    errors = (f"{name}_error" for name in names.split())
    return dict.fromkeys([*names.split(), *errors, *plain.split()], "")


class Options(Schema):
    """The options of a job, in hartree and bohr; docs/reference/options.md is made from these."""

    top_level = True

    xc: Annotated[
        str,
        Option(
            _PHYSICS,
            "NAME",
            "lda, pbe (default), blyp, r2scan, hf, pbe0, b3lyp, wb97x, hse06, ..., or libxc names"
            " joined by +; -d3 or -d4 at the end adds dispersion; mbj for a crystal's gap",
            _ELECTRONS,
            page="reference/functionals.md",
            common=True,
        ),
    ] = "pbe"
    precision: Annotated[
        float,
        NUMBER,
        PRECISION,
        Option(
            _PHYSICS,
            "HA",
            "wanted error of the energy in hartree per atom, down to 1e-7 (default 1e-4). Above"
            " 1e-3 only tetrahedra and models get cheaper. For a reaction also that of the"
            " difference, such as 0.1kcal/mol",
            page="reference/errors.md",
            common=True,
        ),
    ] = 1e-4
    method: Annotated[
        str,
        METHOD,
        Option(
            _PHYSICS,
            "NAME",
            "dg-iga (default), hp-dg, iga, fem or two-scale for molecules; apw+lo (default), lapw"
            " or nonconforming for crystals; for model problems all these, apw, planewave,"
            " dg-planewave, mto and lmto-asa",
            defaults={kind: names[0] for kind, names in METHODS_OF.items()},
        ),
    ] = "dg-iga"
    charge: Annotated[
        int,
        NUMBER,
        Option(
            _PHYSICS,
            "Q",
            "net charge, down to -2 for each atom (default: the file's, or 0); a cell gets a"
            " uniform background",
            _ELECTRONS,
            terms={"crystal": "parks.muffintin.terms.background:UniformBackground"},
            keys={"makov_payne": "Makov and Payne's term, which is not in the energy, Ha"},
            page="tasks/materials.md#charged-cells",
            common=True,
        ),
    ] = 0
    multiplicity: Annotated[
        int | None,
        NUMBER,
        Option(
            _PHYSICS,
            "M",
            "2S+1; 1 is spin-restricted (default: the file's, the moments', or that of the lowest"
            " state)",
            _MOLECULES,
            hint="For the spin of a crystal, use --moments or --unpolarized.",
            page="tasks/open-shells.md#the-search",
            common=True,
        ),
    ] = None
    unpolarized: Annotated[
        bool,
        Option(
            _PHYSICS,
            None,
            "equal spin densities, with fractional occupations over degenerate orbitals, and no"
            " search for a lower spin state or for magnetism",
            _ELECTRONS,
        ),
    ] = False
    moments: Annotated[
        list[float] | None,
        Field(min_length=1),
        NUMBERS,
        Option(
            _PHYSICS,
            ("M", "..."),
            "starting moments by atom, in Bohr magnetons (default: the structure's); the spins"
            " then have orbitals of their own. In a crystal also x, y and z for each atom",
            _MOLECULES & _PATCHES | _CRYSTALS,
            page="tasks/open-shells.md#broken-spin-symmetry",
        ),
    ] = None
    occupations: Annotated[
        Literal["lowest", "whole", "shared"],
        Option(
            _PHYSICS,
            "RULE",
            "whole: one determinant; shared: degenerate orbitals share their electrons; lowest"
            " (default): the lower of the two",
            _ON_PATCHES,
            page="tasks/open-shells.md#occupations",
        ),
    ] = "lowest"
    smearing: Annotated[
        float,
        Field(ge=0, le=0.1),
        Option(
            _PHYSICS,
            "HA",
            "Fermi-Dirac width, up to 0.1; in a molecule each spin keeps its electrons (default 0;"
            " for crystals 0.00225)",
            _ELECTRONS,
            defaults={"crystal": 0.00225},
        ),
    ] = 0.0
    relativity: Annotated[
        Literal["auto", "none", "scalar"],
        Option(
            _PHYSICS,
            "NAME",
            "auto (default): scalar on a molecule's elements past Kr, and in a crystal, whose"
            " energy is put on the molecules' scale; scalar: on all elements; or none",
            _ELECTRONS,
            page="reference/functionals.md#relativity",
        ),
    ] = "auto"
    spin_orbit: Annotated[
        bool | None,
        Option(
            _PHYSICS,
            None,
            "spin-orbit coupling in a crystal's eigenvalues, gap and bands, but not in its energy"
            " (default: in the gap and the bands, if it moves a band edge by over 0.05 eV)",
            _CRYSTALS,
            negatable=True,
            page="tasks/materials.md#bands-and-spin-orbit-coupling",
        ),
    ] = None
    spin_orbit_scf: Annotated[
        bool,
        Option(
            _PHYSICS,
            None,
            "spin-orbit coupling in a crystal's density, energy, forces and stress too",
            _CRYSTALS,
            keys={"orbital_moments": ""},
            page="tasks/correlated.md#spin-orbit-coupling-in-the-energy",
        ),
    ] = False
    spin_axis: Annotated[
        tuple[float, float, float] | None,
        DIRECTION,
        Option(
            _PHYSICS,
            ("X", "Y", "Z"),
            "Cartesian direction of collinear moments, for --spin-orbit-scf (default: that of the"
            " structure's moments, or z)",
            _CRYSTALS,
            page="tasks/correlated.md#spin-orbit-coupling-in-the-energy",
        ),
    ] = None
    hubbard: Annotated[
        dict[str, Annotated[float, Field(ge=0, le=20), NUMBER]] | None,
        HUBBARD,
        BY_ELEMENT,
        Option(
            _PHYSICS,
            "U",
            "DFT+U in Dudarev's form: U - J in eV on the d or f shell, as in Ni=6.0,Fe=4.0",
            _CRYSTALS,
            terms={"crystal": "parks.muffintin.terms.hubbard:Hubbard"},
            page="tasks/correlated.md#dftu",
        ),
    ] = None
    shell_occupations: Annotated[
        list[list[list[list[Annotated[float, Field(ge=-1.5, le=1.5)]]]]] | None,
        Option(
            _PHYSICS,
            None,
            "the Hubbard term's starting occupation matrices, by atom and spin; [] is spherical"
            " (default: the lowest are searched for)",
            _CRYSTALS,
            on_command_line=False,
            page="tasks/correlated.md#dftu",
        ),
    ] = None
    field: Annotated[
        tuple[float, float, float] | None,
        FIELD,
        Option(
            _PHYSICS,
            ("X", "Y", "Z"),
            "a uniform electric field on a molecule, in hartree per (e bohr), up to 1",
            _MOLECULES,
            terms={"molecule": "parks.physics.energy.terms.electric_field:ElectricField"},
            page="tasks/chemistry.md#an-electric-field",
        ),
    ] = None
    solvent: Annotated[
        float | None,
        Field(gt=1),
        SOLVENT,
        Option(
            _PHYSICS,
            "NAME",
            "a continuum solvent (C-PCM): water, acetonitrile, thf, ..., or a permittivity",
            _ON_PATCHES,
            terms={"molecule": "parks.physics.energy.terms.solvation:Solvation"},
            page="tasks/reactions.md#solvents",
            common=True,
        ),
    ] = None
    plain_splines: Annotated[
        bool,
        Option(
            _PHYSICS,
            None,
            "do not contract a molecule's splines; it then takes about three times as long",
            scope("molecule", methods=["dg-iga"]),
            page="methods/molecules.md#contraction",
        ),
    ] = False
    vacuum: Annotated[
        float | None,
        Field(ge=5, le=100),
        Option(
            _PHYSICS,
            "BOHR",
            "distance from the outermost nuclei to the boundary, or the middle of a slab's vacuum"
            " (default: by precision)",
            _ELECTRONS,
        ),
    ] = None
    scf_tolerance: Annotated[
        float | None,
        Field(gt=0, le=1e-3),
        Option(
            _PHYSICS,
            "HA",
            "error of the energy at which the SCF loop ends (default: by precision)",
            _ELECTRONS,
        ),
    ] = None

    output: Annotated[
        Path | None,
        AfterValidator(lambda path: path and Path(os.path.expanduser(path))),
        Option(
            _OUTPUT,
            "DIR",
            "folder for the results (default: NAME.parks after FILE, or NAME-eos.parks and so on)",
            defines_job=False,
            common=True,
        ),
    ] = None
    forces: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute the forces on the nuclei",
            _WITH_FORCES,
            defines_job=False,
            keys={"forces": ""},
            page="tasks/chemistry.md#forces",
            common=True,
        ),
    ] = False
    stress: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute a crystal's stress",
            _CRYSTALS,
            defines_job=False,
            keys={"stress": ""},
            page="tasks/materials.md#forces-and-stress",
        ),
    ] = False
    polarizability: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute a molecule's polarisability",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            finds="polarizability:polarizability",
            keys=_with_errors("polarizability", plain="polarizability_frequency"),
            page="tasks/spectra.md#the-polarisability",
        ),
    ] = False
    frequency: Annotated[
        float,
        Field(ge=0, le=10),
        NUMBER,
        Option(
            _OUTPUT,
            "HA",
            "of the light, for a closed shell's polarisability (default 0; 589 nm is 0.0773)",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            page="tasks/spectra.md#the-polarisability",
        ),
    ] = 0.0
    nmr: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute a closed-shell molecule's NMR shieldings",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            finds="shieldings:nmr_shieldings",
            keys=_with_errors("shieldings"),
            page="tasks/spectra.md#nmr-shieldings",
        ),
    ] = False
    excitations: Annotated[
        int,
        Field(ge=0, le=60),
        NUMBER,
        Option(
            _OUTPUT,
            "N",
            "also compute a closed-shell molecule's N lowest singlets, by time-dependent DFT",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            finds="excitations:lowest_excitations",
            keys=_with_errors(
                "excitation_energies oscillator_strengths",
                plain="unbound_excitations excitation_multiplicity",
            ),
            page="tasks/spectra.md#excitations",
        ),
    ] = 0
    triplets: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "let those excitations be triplets",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            page="tasks/spectra.md#excitations",
        ),
    ] = False
    nuclear: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute field gradients, contact densities and hyperfine couplings at the nuclei,"
            " and a crystal's core levels",
            _ON_PATCHES | _CRYSTALS,
            command="run",
            defines_job=False,
            finds="nuclear:nuclear_properties",
            keys=_with_errors(
                "field_gradients asymmetries quadrupole_couplings contact_densities"
                " contact_spin_densities dipolar_tensors hyperfine_fields hyperfine_couplings"
                " dipolar_couplings core_levels",
                plain="quadrupole_isotopes hyperfine_isotopes",
            ),
            page="tasks/spectra.md#at-the-nuclei",
        ),
    ] = False
    core_hole: Annotated[
        Count | None,
        NUMBER,
        Option(
            _OUTPUT,
            "ATOM",
            "also compute the binding energy of this atom's 1s electron, by Delta-SCF",
            _ON_PATCHES,
            command="run",
            defines_job=False,
            finds="core_hole:core_binding_energy",
            keys=_with_errors("core_binding_energy", plain="core_hole_atom"),
            hint="A crystal's core levels come with --nuclear.",
            page="tasks/spectra.md#core-holes",
        ),
    ] = None
    dielectric: Annotated[
        bool | None,
        Option(
            _OUTPUT,
            None,
            "also compute an insulator's dielectric tensor and Born charges (default: in the"
            " phonons of a polar crystal)",
            _CRYSTALS,
            command="run or bands or phonons",
            defines_job=False,
            negatable=True,
            finds="dielectric:dielectric_response",
            keys=_with_errors("dielectric_tensor born_charges"),
            page="tasks/materials.md#the-dielectric-tensor-and-born-charges",
        ),
    ] = None
    anisotropy: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "with --spin-orbit-scf, also compute a magnet's energy along the other axes",
            _CRYSTALS,
            command="run",
            defines_job=False,
            finds="anisotropy:magnetic_anisotropy",
            keys={"anisotropy": ""},
            page="tasks/correlated.md#magnetic-anisotropy",
        ),
    ] = False
    wannier: Annotated[
        Literal["occupied"] | dict[str, str] | None,
        ORBITALS,
        BY_ELEMENT,
        Option(
            _OUTPUT,
            "ORBITALS",
            "write the files for Wannier90: of the occupied bands, or of shells as in Ni=d,O=p",
            _CRYSTALS,
            command="run or bands",
            defines_job=False,
            finds="wannier:wannier_files",
            page="tasks/materials.md#wannier-functions",
        ),
    ] = None
    charges: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "also compute the charges of a molecule's atoms, by Hirshfeld's partition",
            _ON_PATCHES,
            defines_job=False,
            finds="charges:hirshfeld_charges",
            keys={"charges": "Charges by Hirshfeld's partition, e"},
            page="tasks/chemistry.md#atomic-charges",
        ),
    ] = False
    empty: Annotated[
        int,
        Field(ge=0, le=100),
        NUMBER,
        Option(
            _OUTPUT,
            "N",
            "also compute a molecule's N lowest empty orbitals, for each spin",
            _ON_PATCHES,
            defines_job=False,
            finds="empty_orbitals:empty_orbitals",
            keys={"empty_eigenvalues": ""},
            hint="A crystal's empty bands come with the command bands.",
            page="tasks/chemistry.md#empty-orbitals",
        ),
    ] = 0
    plot: Annotated[
        bool,
        Option(
            _OUTPUT,
            None,
            "draw the patches or spheres, the SCF history, and a density or eigenfunctions",
            _CRYSTALS | _PATCHES,
            defines_job=False,
            common=True,
        ),
    ] = False
    cube: Annotated[
        list[Literal["density", "spin", "valence", "homo", "lumo", "orbitals", "potential"]] | None,
        WORDS,
        Option(
            _OUTPUT,
            "NAMES",
            "write cube files of density, spin, a crystal's valence, or a molecule's homo, lumo,"
            " orbitals or potential (electrostatic); join them by commas",
            _WITH_FIELDS,
            defines_job=False,
            finds="cubes:cubes_of_the_hamiltonian",
            page="tasks/chemistry.md#densities-and-orbitals",
            common=True,
        ),
    ] = None
    cube_spacing: Annotated[
        float,
        Field(ge=0.01, le=2),
        Option(
            _OUTPUT,
            "BOHR",
            "between a cube file's points (default 0.15)",
            _WITH_FIELDS,
            defines_job=False,
        ),
    ] = CUBE_SPACING
    profile: Annotated[
        Literal["times", "counts"] | None,
        Option(
            _OUTPUT,
            "WHAT",
            "write profile.csv by rank and phase: times, or counts of work and traffic",
            defines_job=False,
            page="methods/scaling.md",
        ),
    ] = None

    max_iterations: Annotated[
        int,
        Field(ge=1),
        NUMBER,
        Option(
            _RUNNING,
            "N",
            "limit on this run's SCF steps for one geometry or volume (default 200, and 40 more"
            " for each trial state, or 120 for a minimisation)",
            defines_job=False,
        ),
    ] = 200
    max_memory: Annotated[
        float | None,
        Field(gt=0),
        Option(
            _RUNNING,
            "GB",
            "memory per node that the job may need (default: the least of what is free"
            " and the limits of the cgroup, SLURM and ulimit -v)",
            defines_job=False,
        ),
    ] = None
    restart: Annotated[
        bool,
        Option(
            _RUNNING,
            None,
            "resume from the checkpoint in the output folder, if there is one",
            defines_job=False,
            page="tasks/clusters.md",
            common=True,
        ),
    ] = False
    walltime: Annotated[
        float | None,
        Field(gt=0),
        DURATION,
        Option(
            _RUNNING,
            "TIME",
            "stop with a checkpoint before this time: seconds, 90m or HH:MM:SS",
            defines_job=False,
        ),
    ] = None
    checkpoint_interval: Annotated[
        float | None,
        Field(ge=0),
        DURATION,
        Option(
            _RUNNING,
            "TIME",
            "between checkpoints (default: a tenth of the time so far)",
            defines_job=False,
        ),
    ] = None
    dry_run: Annotated[
        bool,
        Option(
            _RUNNING,
            None,
            "print the system, the basis, the layout, the memory and the time, and solve nothing",
            defines_job=False,
            page="reference/input-output.md#dry-runs",
            common=True,
        ),
    ] = False
    ranks: Annotated[
        int | None,
        Field(ge=1, le=1_000_000),
        Option(
            _RUNNING,
            "N",
            "that --dry-run should plan for (default: those that are running)",
            defines_job=False,
        ),
    ] = None

    cell: Annotated[
        bool,
        Option(
            _RELAX,
            None,
            "let a crystal's lattice relax too",
            _CRYSTALS,
            command="relax",
            page="tasks/materials.md#relaxation",
        ),
    ] = False
    fmax: Annotated[
        float | None,
        Field(ge=1e-6, le=1),
        Option(
            _RELAX,
            "F",
            "largest force left on an atom, hartree per bohr (default: the precision's number,"
            " kept between 5e-5 and 5e-4)",
            _WITH_FORCES,
            command="relax",
        ),
    ] = None
    optimizer: Annotated[
        Literal["bfgs", "lbfgs", "fire"] | None,
        Option(
            _RELAX,
            "NAME",
            "ASE's bfgs, lbfgs or fire (default: internal coordinates for a molecule, else bfgs)",
            _WITH_FORCES,
            command="relax",
        ),
    ] = None
    max_steps: Annotated[
        int,
        Field(ge=0),
        Option(
            _RELAX,
            "N",
            "limit on moves of the atoms, earlier runs included (default 100)",
            _WITH_FORCES,
            command="relax",
            defines_job=False,
        ),
    ] = 100
    freeze: Annotated[
        Frozen,
        Option(
            _RELAX,
            ("ATOMS", "..."),
            'hold a distance, an angle or a dihedral by its atoms, such as "1 2", or at a value in'
            ' angstrom or degrees, such as "1 2 3=109.5"',
            _ON_PATCHES,
            repeatable=True,
            hint="A crystal's constraints come from its file.",
            command="relax",
            page="tasks/reactions.md#constraints-and-scans",
        ),
    ] = None
    scan: Annotated[
        Scanned,
        Option(
            _RELAX,
            ("ATOMS", "FROM", "TO", "POINTS"),
            'relax at each of several values of one such coordinate, as in "1 2" 1.0 2.0 11',
            _ON_PATCHES,
            command="relax",
            page="tasks/reactions.md#constraints-and-scans",
        ),
    ] = None
    saddle: Annotated[
        bool,
        Option(
            _RELAX,
            None,
            "find a transition state, and its modes",
            _ON_PATCHES,
            command="relax",
            page="tasks/reactions.md#transition-states",
        ),
    ] = False
    path: Annotated[
        bool,
        Option(
            _RELAX,
            None,
            "find a transition state, and follow the reaction path down to both minima",
            _ON_PATCHES,
            command="relax",
            page="tasks/reactions.md#transition-states",
        ),
    ] = False

    vibrations: Annotated[
        bool,
        Option(
            _THERMO,
            None,
            "also compute the modes and the thermochemistry; relax then leaves any saddle point",
            _ON_PATCHES,
            command="relax or reaction",
            page="tasks/reactions.md#thermochemistry",
        ),
    ] = False
    temperature: Annotated[
        float,
        Field(ge=1, le=1e4),
        NUMBER,
        Option(
            _THERMO,
            "K",
            "of the thermochemistry (default 298.15)",
            _ON_PATCHES,
            command=_WITH_MODES,
            defines_job=False,
            page="tasks/reactions.md#thermochemistry",
        ),
    ] = 298.15
    pressure: Annotated[
        float | None,
        Field(gt=0, le=1e12),
        NUMBER,
        Option(
            _THERMO,
            "PA",
            "of the gas, in pascal (default 1e5)",
            _ON_PATCHES,
            command=_WITH_MODES,
            defines_job=False,
            page="tasks/reactions.md#thermochemistry",
        ),
    ] = None
    concentration: Annotated[
        float | None,
        Field(gt=0, le=1e3),
        NUMBER,
        Option(
            _THERMO,
            "C",
            "the standard state in mol/L, in place of a pressure (default with a solvent: 1)",
            _ON_PATCHES,
            command=_WITH_MODES,
            defines_job=False,
            page="tasks/reactions.md#thermochemistry",
        ),
    ] = None
    soft_modes: Annotated[
        float,
        Field(ge=0, le=1000),
        NUMBER,
        Option(
            _THERMO,
            "CM",
            "modes below this many 1/cm get the entropy of free rotors, after Grimme (default"
            " 100); 0 keeps all harmonic",
            _ON_PATCHES,
            command=_WITH_MODES,
            defines_job=False,
            page="tasks/reactions.md#thermochemistry",
        ),
    ] = 100.0
    reaction_precision: Annotated[
        float | None,
        Field(gt=0),
        Option(
            _PHYSICS,
            "HA",
            'wanted error of a reaction\'s energy in hartree; precision = "0.1 kcal/mol" sets it',
            _ELECTRONS,
            command="reaction",
            on_command_line=False,
            page="tasks/reactions.md#reaction-energies",
        ),
    ] = None

    kpts: Annotated[
        tuple[Count, Count, Count] | None,
        Option(
            _CRYSTAL,
            ("A", "B", "C"),
            "Gamma-centred k-point mesh (default: by precision)",
            _CRYSTALS,
            page="tasks/materials.md#the-k-mesh",
            common=True,
        ),
    ] = None
    kspacing: Annotated[
        float | None,
        Field(gt=0),
        Option(
            _CRYSTAL,
            "S",
            "largest spacing of k-points in 1/angstrom, 2 pi included; for eos, at the"
            " smallest volume (default: by precision)",
            _CRYSTALS,
        ),
    ] = None
    magnetic: Annotated[
        bool | None,
        Option(
            _CRYSTAL,
            None,
            "collinear spin, from the structure's moments or else in the lowest magnetic order"
            " (default: if the structure has moments, or a magnetic order lies lower)",
            _CRYSTALS,
            page="tasks/materials.md#magnetism",
        ),
    ] = None
    dipole_correction: Annotated[
        bool,
        Option(
            _CRYSTAL,
            "on|off",
            "cancel the field of the dipole's images beyond a vacuum (default on)",
            _CRYSTALS,
            page="tasks/materials.md#slabs-wires-and-molecules-in-a-box",
        ),
    ] = True
    rigid: Annotated[
        bool,
        Option(
            _CRYSTAL,
            None,
            "eos: scale the structure as it is given, and relax neither its shape nor its sites",
            _CRYSTALS,
            command="eos",
            page="tasks/materials.md#the-equation-of-state",
        ),
    ] = False
    folded: Annotated[
        bool,
        Option(
            _CRYSTAL,
            None,
            "bands: those of the given cell, even if it repeats a smaller one",
            _CRYSTALS,
            command="bands",
            page="tasks/materials.md#bands-and-spin-orbit-coupling",
        ),
    ] = False
    symmetry: Annotated[
        bool, Option(_CRYSTAL, "on|off", "use the space group (default on)", _CRYSTALS)
    ] = True
    symmetry_tolerance: Annotated[
        float | None,
        Field(gt=0, le=0.2),
        NUMBER,
        Option(
            _CRYSTAL,
            "A",
            "within which symmetry is made exact, in angstrom (default: by the file's digits)",
            _CRYSTALS,
            page="reference/structures.md#rounded-coordinates",
        ),
    ] = None
    plane: Annotated[
        tuple[int, int, int] | None,
        MILLER_INDICES,
        Option(
            _CRYSTAL,
            ("H", "K", "L"),
            "plot the density on this lattice plane through the first atom",
            _CRYSTALS,
            defines_job=False,
        ),
    ] = None
    supercell: Annotated[
        tuple[Count, Count, Count] | None,
        Option(
            _CRYSTAL,
            ("A", "B", "C"),
            "phonons: the repeats of the cell in which atoms are displaced",
            _CRYSTALS,
            command="phonons",
            page="tasks/materials.md#phonons",
        ),
    ] = None
    point: Annotated[
        int | None,
        Field(ge=1),
        Option(
            _CRYSTAL,
            "N",
            "solve only this volume of eos, 1 to 7, or this displacement of phonons, in the"
            " subfolder point-N; --restart then collects them",
            _CRYSTALS,
            command="eos or phonons",
            defines_job=False,
        ),
    ] = None
    ranks_per_kpoint: Annotated[
        Count | None,
        Option(
            _CRYSTAL,
            "N",
            "ranks that share one eigenproblem (default: by its size)",
            _WAVES - _JOINED,
            defines_job=False,
            page="methods/architecture.md#ranks-for-a-crystal",
        ),
    ] = None

    radii: Annotated[
        Radius | dict[str, Radius] | None,
        NUMBER,
        BY_ELEMENT,
        Option(
            _APW,
            "BOHR",
            "muffin-tin radii, 0.3 to 6: one number, or as in Mg=2.0,O=1.8",
            _SPHERES,
        ),
    ] = None
    cutoff: Annotated[
        float | None,
        Field(gt=0, le=50),
        NUMBER,
        Option(
            _APW,
            "K",
            "largest |k + G| in 1/bohr: RKmax over the least radius",
            _WAVES,
            page="methods/crystals.md#the-basis",
        ),
    ] = None
    potential_cutoff: Annotated[
        float | None,
        Field(gt=0, le=200),
        Option(
            _APW,
            "G",
            "Gmax, the largest |G| of the Coulomb potential, in 1/bohr; at least twice the cutoff",
            _CRYSTALS,
        ),
    ] = None
    lmax: Annotated[
        int | None,
        Field(ge=0, le=20),
        Option(_APW, "L", "of the orbitals in the spheres", _SPHERES | _SCATTERED),
    ] = None
    density_lmax: Annotated[
        int | None,
        Field(ge=2, le=20),
        Option(_APW, "L", "of the density and the potential in the spheres", _CRYSTALS),
    ] = None
    local_lmax: Annotated[
        int | None,
        Field(ge=0, le=20),
        Option(_APW, "L", "of the local orbitals", _CRYSTALS & _LINEARISED),
    ] = None
    local_orbitals: Annotated[
        int | None,
        Field(ge=0, le=16),
        Option(
            _APW,
            "N",
            "richness of the local orbitals; 0 is the textbook basis",
            _LINEARISED,
        ),
    ] = None
    response_orbitals: Annotated[
        bool,
        Option(
            _APW,
            "on|off",
            "a magnet's local orbitals for its semicore's response to a d or f shell (default on)",
            _CRYSTALS,
        ),
    ] = True
    core: Annotated[
        str | dict[str, str] | None,
        BY_ELEMENT,
        Option(_APW, "SHELLS", "the core shells, as in 'Mg=1s 2s,O=1s'", _CRYSTALS),
    ] = None
    linearization: Annotated[
        Levels | dict[str, Levels] | None,
        BY_ELEMENT,
        Option(
            _APW,
            "HA",
            "linearisation energy: one number, or as in Mg=0.1,O=0; in a job file also a"
            " list by l, whose last entry serves all higher l",
            _SPHERES - _JOINED | scope(methods=["lmto-asa"]),
        ),
    ] = None

    degree: Annotated[
        Degree | None,
        Option(
            _MESH,
            "P",
            "of the splines, of hp-dg's core, or of nonconforming's or dg-planewave's radial basis",
            scope(methods=(*PATCHES, "nonconforming", "dg-planewave")),
            page="tasks/models.md#meshes",
        ),
    ] = None
    elements: Annotated[
        Count | Counts | Annotated[list[Counts], Field(min_length=1)] | None,
        Option(_MESH, "N", "along each axis of each patch", _PATCHES),
    ] = None
    refine: Annotated[
        int | None,
        Field(ge=0, le=12),
        Option(_MESH, "N", "halve the elements so many times", _PATCHES),
    ] = None
    multiscale: Annotated[
        float | None,
        Field(ge=1, le=8),
        Option(_MESH, "M", "patches with a nucleus are halved M times as often", _DG_IGA),
    ] = None
    layers: Annotated[
        int | None,
        Field(ge=0, le=100),
        Option(_MESH, "N", "of geometric grading towards each nucleus", _PATCHES),
    ] = None
    sigma: Annotated[
        float | None,
        Field(ge=0.01, le=0.9),
        Option(_MESH, "S", "ratio of successive layers", _PATCHES),
    ] = None
    slope: Annotated[
        float | None,
        Field(ge=0, le=12),
        Option(_MESH, "S", "rise of hp-dg's degree from layer to layer", scope(methods=["hp-dg"])),
    ] = None
    penalty: Annotated[
        float | None,
        Field(le=1e4),
        Option(
            _MESH,
            "C",
            "on jumps, on patches in units of p (p + 1) / h; more than 0.5",
            _PATCHES | _JOINED,
        ),
    ] = None
    patches: Annotated[
        list[PatchTable] | None,
        Field(min_length=1, max_length=2000),
        Option(
            _MESH,
            None,
            "boxes that tile the whole",
            _DG_IGA,
            on_command_line=False,
            page="tasks/models.md#meshes",
        ),
    ] = None
    cuts: Annotated[
        list[Annotated[list[float], Field(max_length=30)]] | None,
        Option(_MESH, None, "the planes between patches, by axis", _DG_IGA, on_command_line=False),
    ] = None

    nodes: Annotated[
        int | None,
        Field(ge=1, le=20_000_000),
        Option(
            _ELEMENTS,
            "N",
            "adapt the mesh up to so many unknowns (default: by precision)",
            scope(methods=TETRAHEDRA),
            page="methods/elements.md",
        ),
    ] = None
    bisections: Annotated[
        int | None,
        Field(ge=1, le=9),
        Option(
            _ELEMENTS,
            "N",
            "of each element, from two-scale's coarse mesh to the fine (default 3)",
            _TWO_SCALE,
        ),
    ] = None
    correction: Annotated[
        Literal["poisson", "inverse"] | None,
        Option(
            _ELEMENTS, "NAME", "two-scale's fine solve: poisson (default) or inverse", _TWO_SCALE
        ),
    ] = None

    radial_basis: Annotated[
        Literal["polynomial", "gaussian", "slater"],
        Option(
            _MODEL,
            "NAME",
            "of dg-planewave: polynomial (default), gaussian or slater",
            _JOINED,
            page="tasks/models.md#spheres-joined-by-dg",
        ),
    ] = "polynomial"
    quadrature: Annotated[
        Literal["singular", "gauss"] | None,
        Option(
            _MODEL,
            "NAME",
            "singular (default), or gauss for plain rules at the nuclei",
            _PATCH_MODELS,
            page="tasks/models.md#meshes",
        ),
    ] = None
    assemble: Annotated[
        bool | None,
        Option(
            _MODEL,
            "on|off",
            "use sparse matrices (default: in one and two dimensions)",
            _PATCH_MODELS,
        ),
    ] = None
    iteration: Annotated[
        Literal["mixing", "level-shift"] | None,
        Option(
            _MODEL,
            "NAME",
            "mixing by DIIS (default) or level-shift, for a nonlinear model",
            _PATCH_MODELS,
            page="tasks/models.md#nonlinear-models",
        ),
    ] = None
    shift: Annotated[
        float | None,
        Field(ge=0),
        Option(
            _MODEL,
            "B",
            "of the nonlinear iteration's eigenvalue (default: by the nonlinearity)",
            _PATCH_MODELS,
        ),
    ] = None

    @property
    def mesh_overrides(self) -> list[str]:
        """The names of the options that are set, and that shape a mesh of patches."""
        names = (name for name, option in DECLARED.items() if option.section == _MESH)
        return sorted(name for name in names if getattr(self, name) is not None)

    @property
    def seeks_saddle(self) -> bool:
        """Whether a relaxation is to end at a transition state."""
        return self.saddle or self.path

    def chosen(self) -> dict[str, Option]:
        """Return the declarations of the options that are not at their default, by name."""
        fields = type(self).model_fields
        return {n: x for n, x in DECLARED.items() if getattr(self, n) != fields[n].default}

    def terms(self, kind: Kind) -> list["AnyTerm"]:
        """Return the terms that these options add to the energy of a kind of system."""
        chosen = self.chosen().items()
        return [resolve_name(x.terms[kind])(getattr(self, n)) for n, x in chosen if kind in x.terms]


DECLARED = {
    name: next(note for note in field.metadata if isinstance(note, Option))
    for name, field in Options.model_fields.items()
}
"""The declaration of each option, by its key."""

DECLARED_KEYS.update(item for option in DECLARED.values() for item in option.keys.items())
