"""The jobs that the recorder gives to a release. The tests read only what it has recorded."""

from typing import Any

from tests.promises.forms import Table

STRUCTURES = {
    "he.xyz": "1\n\nHe 0.1 -0.2 0.3\n",
    "far.xyz": "2\n\nH 0 0 0\nH 0 0 1.9\n",
    "li.xyz": "1\n\nLi 0 0 0\n",
    "h2.xyz": "2\n\nH 0 0 0.1\nH 0 0 0.9\n",
    "al.vasp": "Al\n4.0\n0 0.5 0.5\n0.5 0 0.5\n0.5 0.5 0\nAl\n1\nDirect\n0 0 0\n",
    "h.extxyz": '1\nLattice="2.6 0 0 0 2.6 0 0 0 2.6" '
    "Properties=species:S:1:pos:R:3:initial_magmoms:R:1\nH 0 0 0 0.8\n",
}
POINTS = [[0.2, -0.3, 0.5], [0.05, 0.1, 0.15], [-0.9, 0.4, 1.3], [2.1, 1.9, 2.4]]

_QUICK = {"xc": "lda", "precision": 1e-3}
_WAVES = {"cutoff": 2.5, "potential_cutoff": 6.0, "lmax": 4, "density_lmax": 4, "local_lmax": 1}
_METAL = _QUICK | {"kpts": [2, 2, 2], "smearing": 0.02}
_LINE = {"box": [[-1.0, 1.0]], "nuclei": [{"position": [0.0], "exponent": 0.5}]}
_STUDY = {"vary": "refine", "values": [0, 1, 2], "curves": [{"degree": 1}], "show": "error"}
_STUDY |= {"options": {"elements": 4}, "exact": -1.0}
_WELL = {"position": [0.0, 0.0, 0.0], "charge": 1.0, "range": 1.0, "mirrored": True}
_LATTICE = {"box": [[-2.5, 2.5]] * 3, "boundary": "periodic", "nuclei": [_WELL]}
_GAS = {"electrons": 2.0, "constant": 1.0, "hartree": False}

# The command and the job file of each finished folder.
JOBS: dict[str, tuple[str, Table]] = {
    "molecule": ("run", {"format_version": 1, "structure": "he.xyz", "forces": True} | _QUICK),
    "hybrid": ("run", {"structure": "he.xyz"} | _QUICK | {"xc": "hf"}),
    "radical": ("run", {"structure": "li.xyz"} | _QUICK),
    "crystal": ("run", {"structure": "al.vasp"} | _METAL),
    "magnet": ("run", {"structure": "h.extxyz", "magnetic": True} | _METAL | _WAVES),
    "volumes": ("eos", {"structure": "al.vasp", "scf_tolerance": 1e-9} | _METAL | _WAVES),
    "levels": ("bands", {"structure": "h.extxyz"} | _METAL | _WAVES),
    "bond": ("relax", {"structure": "h2.xyz"} | _QUICK),
    "search": ("run", {"structure": "far.xyz"} | _QUICK),
    "modes": ("vibrations", {"structure": "h2.xyz"} | _QUICK),
    "parts": ("atomize", {"structure": "h2.xyz"} | _QUICK),
    "waves": ("phonons", {"structure": "al.vasp", "supercell": [2, 1, 1]} | _METAL | _WAVES),
    "model": ("run", {"precision": 1e-4, "model": _LINE}),
    "rates": ("study", {"precision": 1e-4, "model": _LINE, "study": [_STUDY]}),
}
# After how many SCF steps in all a signal ends the job. The next step must not be a loop's
# last, which a run with no time would go beyond. Checkpoints grow with each step.
STOPS = {
    "molecule": 5,  # in the final basis
    "hybrid": 3,  # with exact exchange
    "radical": 1,  # in the first basis
    "crystal": 2,
    "magnet": 2,
    "volumes": 19,  # in the fifth volume
    "bond": 9,  # in the second geometry
    "search": 4,  # in a trial of the search
    "modes": 1,
    "parts": 1,  # in the free atom
    "waves": 9,  # in the displacement
}
# The options that leave a part of a job done, with no SCF loop under way.
PARTS = {"volumes": {"point": 4}, "bond": {"max_steps": 1}}


def _sample(command: str, system: str | Table, file: Table | None = None, **options: Any) -> Table:
    """Make a sample; `file` holds what the command line cannot give."""
    source = {"structure" if isinstance(system, str) else "model": system}
    return {"command": command, "file": source | (file or {}), "options": options}


_ELECTRONS = {"charge": 1, "multiplicity": 2, "vacuum": 7.0, "scf_tolerance": 1e-6}
_MACHINE = {"max_iterations": 50, "max_memory": 4.0, "output": "out", "restart": True}
_MACHINE |= {"walltime": "10:00", "checkpoint_interval": "5m", "profile": "times"}
_CUBES = {"cube": ["density", "spin", "homo", "orbitals"], "cube_spacing": 1.5}
_PINS = {"radii": {"Al": 2.3}, "core": "1s 2s", "linearization": 0.1, "local_orbitals": 1}
_PATCHES = [
    {"box": [[-1.0, 0.0]], "degree": 2, "elements": 3},
    {"box": [[0.0, 1.0]], "degree": [3], "knots": [[0.2, 0.5]]},
]

# Between them, these have every command and option. Those with no option show the defaults.
SAMPLES = {
    "molecule-defaults": _sample("run", "he.xyz"),
    "crystal-defaults": _sample("run", "h.extxyz"),
    "model-defaults": _sample("run", _LINE),
    "molecule": _sample("run", "he.xyz", forces=True, **_QUICK, **_ELECTRONS, **_MACHINE, **_CUBES),
    "relax": _sample(
        "relax", "h2.xyz", fmax=0.01, optimizer="lbfgs", max_steps=9, output="out", **_QUICK
    ),
    "tetrahedra": _sample(
        "run", "li.xyz", method="two-scale", nodes=200, bisections=1, correction="inverse",
        unpolarized=True, **_QUICK,
    ),
    "eos": _sample(
        "eos", "al.vasp", point=2, relativity="none", ranks_per_kpoint=1, output="out",
        **_METAL, **_WAVES, **_PINS,
    ),
    "magnet": _sample(
        "run", "h.extxyz", method="nonconforming", degree=6, kspacing=2.0, magnetic=True,
        symmetry=False, plane=[1, 1, 0], output="out", **_QUICK, **_WAVES,
    ),
    "bands": _sample("bands", "h.extxyz", output="out", **_METAL, **_WAVES),
    "cuts": _sample(
        "run", _LINE | {"states": 2, "kinetic": 1.0, "offset": 0.5}, {"cuts": [[-0.3, 0.3]]},
        degree=3, elements=2, refine=1, multiscale=2.0, penalty=2.0, quadrature="gauss",
        assemble=False, plot=True, output="out",
    ),
    "nonlinear": _sample(
        "run", _LINE | {"nonlinearity": 1.0, "thomas_fermi": _GAS}, method="hp-dg", layers=3,
        sigma=0.25, slope=1.0, iteration="level-shift", shift=20.0,
    ),
    "field": _sample(
        "run", "he.xyz", field=[0.0, 0.0, 0.01], empty=1, polarizability=True, occupations="whole",
        **_QUICK,
    ),
    "lattice": _sample(
        "relax", "h.extxyz", cell=True, stress=True, moments=[0.5], symmetry_tolerance=0.01,
        max_steps=0, **_METAL, **_WAVES,
    ),
    "spinors": _sample("run", "al.vasp", spin_orbit=True, **_METAL, **_WAVES),
    "phonons": _sample("phonons", "al.vasp", supercell=[1, 1, 1], output="out", **_METAL, **_WAVES),
    "vibrations": _sample("vibrations", "h2.xyz", output="out", **_QUICK),
    "atomize": _sample("atomize", "h2.xyz", **_QUICK),
    "spheres": _sample(
        "run", _LATTICE, method="dg-planewave", radial_basis="slater", cutoff=2.0, degree=3
    ),
    "study": _sample("study", _LINE, {"study": [_STUDY]}, output="out"),
}  # fmt: skip


def _each(option: str, values: str, *job: Any, **options: Any) -> dict[str, Table]:
    return {
        f"{job[0]}-{option}-{value}": _sample(*job, **options | {option: value})
        for value in values.split()
    }


# The other words that options take, and the other tables. These are given from Python alone.
_BRIEF = _QUICK | {"max_iterations": 1}
_XC = "pz pw92 pbe xalpha:0.7 hf pbe0 b3lyp gga_x_b88+gga_c_lyp"
VARIANTS = {
    **_each("xc", _XC, "run", "he.xyz", **_BRIEF),
    **_each("profile", "counts", "run", "he.xyz", **_BRIEF),
    **_each("method", "iga fem", "run", _LINE | {"box": [[-1.0, 1.0]] * 3, "nuclei": []},
            precision=0.1),
    **_each("optimizer", "bfgs fire", "relax", "h2.xyz", **_BRIEF),
    **_each("method", "lapw", "eos", "al.vasp", **_METAL | _WAVES | _BRIEF),
    **_each("method", "nonconforming apw planewave", "run", _LATTICE, cutoff=2.0),
    **_each("quadrature", "singular", "run", _LINE),
    **_each("iteration", "mixing", "run", _LINE | {"nonlinearity": 1.0}),
    **_each("correction", "poisson", "run", "he.xyz", method="two-scale", nodes=200, **_BRIEF),
    "patches": _sample("run", _LINE, {"patches": _PATCHES}),
}  # fmt: skip
