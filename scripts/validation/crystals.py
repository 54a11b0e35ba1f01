"""Slow checks of crystals. The exit status is 1 if one fails.

eos: equations of state at precision 1e-5 against the mean of FLEUR and WIEN2k (Bosoni et al., Nat.
Rev. Phys. 6, 45). precision: the energy's error as a part of the asked precision, against parks at
1e-7. iron: the moment and the magnetic energy of bcc Fe against Elk. mesh: the error with the mesh
that the precision chooses. differences: forces and stress against central differences. relax: the
cells of Si and ZnO. elk: a force and the optical phonon of Si against Elk's. spin-orbit: the
levels of Au and Pb against Elk's.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal
from ase.units import Hartree
from common import elk, timing
from mpi4py import MPI

import parks
from validation import derivatives
from validation.crystal_survey import nu

# lattice, central volume, V0, B0, B1, largest nu allowed
REFERENCES = {
    "Al": ("fcc", 16.48998, 16.49536, 77.512, 4.6232, 0.10),
    "Si": ("diamond", 40.92143, 40.91495, 88.511, 4.3118, 0.10),
    "MgO": ("rocksalt", 19.24970, 19.24904, 148.981, 4.0909, 0.10),
    "Na": ("bcc", 36.99607, 37.01506, 7.751, 3.6899, 0.33),
    "V": ("bcc", 13.46008, 13.46077, 181.968, 3.8383, 0.33),
    "Fe": ("bcc", 10.50643, 10.50048, 268.132, 4.6144, 0.33),
    "Cu": ("fcc", 11.96066, 11.95222, 140.992, 5.0557, 0.33),
    "Au": ("fcc", 17.96337, 17.97895, 139.553, 5.9457, 0.33),
}
# Of k-points, in 1/angstrom. The published runs have 0.06, which is kept where it is cheap.
SPACINGS = {"Al": 0.06, "Na": 0.06, "Si": 0.15, "MgO": 0.15}
PRECISIONS = 1e-3, 1e-4, 1e-5, 1e-6
# Round lattice constants in angstrom: these only have to be plausible.
OTHERS = {
    "C": bulk("C"),
    "Be": bulk("Be"),
    "Ne": bulk("Ne"),
    "K": bulk("K"),
    "Ti": bulk("Ti"),
    "Ba": bulk("Ba"),
    "Ce": bulk("Ce", "fcc", a=4.75),
    "W": bulk("W"),
    "Pb": bulk("Pb"),
    "Rn": bulk("Rn", "fcc", a=7.2),
    "Th": bulk("Th"),
    "LiH": bulk("LiH", "rocksalt", a=4.0),
    "LiF": bulk("LiF", "rocksalt", a=4.05),
    "PdH": bulk("PdH", "rocksalt", a=4.1),
    "NiO": bulk("NiO", "rocksalt", a=4.15),
    "CsCl": bulk("CsCl", "cesiumchloride", a=4.2),
    "GaAs": bulk("GaAs", "zincblende", a=5.7),
    "CaF2": bulk("CaF2", "fluorite", a=5.5),
    "SrTiO3": crystal(
        "SrTiO", [(0, 0, 0), (0.5, 0.5, 0.5), (0, 0.5, 0.5)], spacegroup=221, cellpar=3.9
    ),
}


def structure(name: str) -> Atoms:
    if name in OTHERS:
        return OTHERS[name]
    lattice, volume = REFERENCES[name][:2]
    return bulk(name, lattice, a=((2 if lattice == "bcc" else 4) * volume) ** (1 / 3))


def equations_of_state(names: list[str]) -> Iterator[tuple[str, bool]]:
    yield "| | k mesh | V0 | B0, GPa | B1 | nu | allowed |\n|---|---|---|---|---|---|---|", True
    for name in names or REFERENCES:
        result = parks.eos(
            structure(name), precision=1e-5, kspacing=SPACINGS.get(name, 0.1), unpolarized=True
        )
        *published, allowed = REFERENCES[name][2:]
        ours = [result.v0 or 0.0, result.b0 or 0.0, result.b1 or 0.0]
        distance = nu(ours, published)
        assert result.basis is not None
        fit = f"{ours[0]:.4f} | {ours[1]:.2f} | {ours[2]:.3f}"
        yield (
            f"| {name} | {result.basis['kpts'][0]}^3 | {fit} | {distance:.3f} | {allowed:.2f} |",
            distance <= allowed,
        )


def _energy(atoms: Atoms, **options: Any) -> float:
    """Return a converged energy in hartree, even if its error bar misses the precision."""
    try:
        return parks.run(atoms, **options).energy
    except parks.ConvergenceError as error:
        if error.result.error_estimate is None:
            raise
        return error.result.energy


def precisions(names: list[str]) -> Iterator[tuple[str, bool]]:
    yield f"{'':8}" + "".join(f"{precision:8.0e}" for precision in PRECISIONS), True
    for name in names or [*REFERENCES, *OTHERS]:
        atoms = structure(name)
        options = {"kpts": (2, 2, 2), "smearing": 0.01, "scf_tolerance": 4e-9, "unpolarized": True}
        *energies, exact = (_energy(atoms, precision=p, **options) for p in (*PRECISIONS, 1e-7))
        ratios = [(e - exact) / p / len(atoms) for e, p in zip(energies, PRECISIONS, strict=True)]
        yield f"{name:8}" + "".join(f"{ratio:8.2f}" for ratio in ratios), max(map(abs, ratios)) < 1


def iron(_names: list[str]) -> Iterator[tuple[str, bool]]:
    yield "| bcc Fe, 16^3 | moment | magnetic energy, mHa |\n|---|---|---|", True
    file, options = timing.ROOT / "jobs/fe.cif", "--precision 1e-5 --kpts 16 16 16"
    ours = [timing.parks("run", file, options + flag, 2) for flag in (" --unpolarized", "")]
    theirs = [elk.ground_state(ase.io.read(file), 16, 2.2, spin) for spin in (False, True)]
    for code, (plain, magnetic) in ("parks", ours), ("Elk", theirs):
        moment, gain = magnetic["magnetic_moment"], 1e3 * (magnetic["energy"] - plain["energy"])
        yield (
            f"| {code} | {moment:.3f} | {gain:.2f} |",
            abs(moment - ours[1]["magnetic_moment"]) < 0.03,
        )


def spin_orbit(names: list[str]) -> Iterator[tuple[str, bool]]:
    """Compare the levels within 12.5 eV below and 7 above the Fermi level, at three points."""
    places = {"Gamma": (0, 0, 0), "L": (0.5, 0, 0), "X": (0.5, 0.5, 0)}
    for name in names or ("Au", "Pb"):
        atoms = bulk(name, "fcc", a={"Au": 4.08, "Pb": 4.95}[name])
        result = parks.run(atoms, kpts=(8, 8, 8), spin_orbit=True)
        theirs = elk.spinor_levels(atoms, 8, 2.5)
        assert result.kpoints is not None and result.fermi_level is not None
        ours = dict(zip(map(tuple, result.kpoints), result.eigenvalues, strict=True))
        for label, point in places.items():
            every = np.subtract(ours[point], result.fermi_level), theirs[point]
            both = [[x for x in np.multiply(e[::2], Hartree) if -12.5 < x < 7] for e in every]
            near = max(abs(a - b) for a, b in zip(*both, strict=False)) < 0.5
            for code, levels in zip(("parks", "Elk"), both, strict=True):
                yield f"| {name}, {label} | {code} | {' '.join(f'{x:.2f}' for x in levels)} |", near


def main() -> int:
    checks = {"eos": equations_of_state, "precision": precisions, "iron": iron}
    checks |= {"mesh": derivatives.meshes, "differences": derivatives.differences}
    checks |= {
        "relax": derivatives.relaxations,
        "elk": derivatives.against_elk,
        "spin-orbit": spin_orbit,
    }
    parser = argparse.ArgumentParser(prog="scripts/validate-crystals", description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("names", nargs="*", help="crystals (default: all)")
    options, failed = parser.parse_args(), False
    for line, passed in checks[options.check](options.names):
        failed |= not passed
        if MPI.COMM_WORLD.rank == 0:
            print(line + " FAILED" * (not passed), flush=True)
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
