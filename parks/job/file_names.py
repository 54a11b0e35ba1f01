"""The plots, tables, structures and cubes that a job may write, as the shell's patterns."""

from parks.job.job import Job

_BY_COMMAND = {
    "eos": "eos.png eos.csv",
    "bands": "bands.png bands.csv dos.csv projected-bands.csv projected-dos.csv dos-by-m.csv",
    "relax": "relax.traj relaxed.xyz unrelaxed.xyz",
    "phonons": "phonons.png phonons.csv phonon-dos.csv phonon-thermal.csv phonopy_params.yaml",
    "vibrations": "spectrum.png spectrum.csv modes.molden thermochemistry.csv",
    "study": "study-[0-9]*.png study-[0-9]*.csv",
}
_BY_PLOT = {
    "molecule": "scf.png scf.csv patches.png density.png density.csv",
    "crystal": "scf.png scf.csv spheres.png",
    "model problem": "scf.png scf.csv patches.png eigenfunctions.png eigenfunctions.csv",
}
_BY_CUBE = {
    "density": "density.cube",
    "spin": "spin.cube",
    "valence": "valence.cube",
    "homo": "homo.cube homo-up.cube homo-down.cube",
    "lumo": "lumo.cube lumo-up.cube lumo-down.cube",
    "potential": "potential.cube",
    "orbitals": "orbital-[0-9]*.cube",
}
_PLANE, _PROFILE = "density.png density.csv", "profile.csv timeline.npz"
_EXCITATIONS = "excitations.png excitations.csv"
_WANNIER = " ".join(
    f"wannier{spin}.{kind}"
    for spin in ("", "-up", "-down")
    for kind in ("win", "amn", "mmn", "eig")
)
_SCAN, _PATH = "scan.png scan.csv scan.xyz", "path.png path.csv path.xyz end-[12].xyz"


def file_names(job: Job, any_options: bool = False) -> list[str]:
    """Return the patterns of a job's files; with `any_options`, of all its runs. Not collective."""
    options = job.options
    if job.parts:
        return f"{_PROFILE} results.csv results.xyz".split()
    wanted: list[tuple[str, object]] = [(_BY_PLOT[job.kind], options.plot), (_PLANE, options.plane)]
    wanted += [(_PROFILE, options.profile), (_BY_COMMAND.get(job.command, ""), True)]
    wanted += [(names, cube in (options.cube or ())) for cube, names in _BY_CUBE.items()]
    wanted += [(_BY_COMMAND["vibrations"], True)] * (options.vibrations or options.seeks_saddle)
    wanted += [(_SCAN, True)] * bool(options.scan) + [(_PATH, True)] * options.path
    wanted += [(_WANNIER, options.wannier), (_EXCITATIONS, options.excitations)]
    return [name for names, asked in wanted if asked or any_options for name in names.split()]
