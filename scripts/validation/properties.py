"""Set each property's error bar beside its change in a run that is a hundred times tighter.

The molecules are ASE's, turned at random, with PBE on one core. Each result is kept in the folder,
and is not computed again. The exit status is 1 if a bar fails for more than one molecule in twenty.
"""

import argparse
import json
import warnings
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from ase.build import molecule
from common.timing import report
from scipy.spatial.transform import Rotation

import parks

MOLECULES = "HF H2O CO N2 LiH HCl NH3 CH4 Li2 LiF F2 HCN SH2 SiO CS C2H2 H2CO PH3 C2H4 H2O2".split()
_ASKED: dict[str, Any] = {"nmr": True, "nuclear": True, "polarizability": True, "excitations": 2}
_KEYS = (
    "shieldings field_gradients contact_densities core_binding_energy polarizability "
    "excitation_energies oscillator_strengths"
).split()


def solved(name: str, precision: float, folder: Path) -> dict[str, Any]:
    """Return a molecule's result with all properties, and a core hole on its first heavy atom."""
    if not (path := folder / f"{name}-{precision:g}.json").exists():
        atoms = molecule(name)
        turn = Rotation.random(random_state=zlib.crc32(name.encode()))
        atoms.positions = turn.apply(atoms.positions)
        hole = int(np.argmax(atoms.numbers > 2)) + 1
        with warnings.catch_warnings(action="ignore"):
            path.write_text(
                parks.run(atoms, precision=precision, core_hole=hole, **_ASKED).to_json()
            )
    return dict(json.loads(path.read_text()))


def over_the_bar(key: str, loose: dict[str, Any], tight: dict[str, Any]) -> float:
    """Return a key's largest change over its bar. Unbound excitations have no limit."""
    bars = np.atleast_1d(loose[f"{key}_error"])
    changes = np.abs(np.subtract(loose[key], tight[key])).reshape(len(bars), -1).max(axis=1)
    if key in ("excitation_energies", "oscillator_strengths"):
        changes *= ~np.array(loose["unbound_excitations"])
    return float(np.max(changes / bars))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/validate-properties", description=__doc__)
    parser.add_argument("names", nargs="*", default=MOLECULES, help="of ASE's molecules")
    parser.add_argument("--precision", type=float, default=1e-4)
    parser.add_argument("--folder", type=Path, default=Path("properties.parks"))
    settings, ratios = parser.parse_args(), defaultdict(list)
    settings.folder.mkdir(parents=True, exist_ok=True)
    for name in settings.names:
        loose, tight = (solved(name, settings.precision / x, settings.folder) for x in (1, 100))
        for key in _KEYS:
            ratios[key].append(over_the_bar(key, loose, tight))
        found = " ".join(f"{ratios[key][-1]:5.2f}" for key in _KEYS)
        print(
            f"{name:<6}{found}  in {loose['seconds']:.0f} and {tight['seconds']:.0f} s", flush=True
        )
    missed = {key: sum(x > 1 for x in found) for key, found in ratios.items()}
    rows = [
        (key, len(found) - missed[key], f"{np.median(found):.2f}", f"{max(found):.2f}")
        for key, found in ratios.items()
    ]
    report(settings.folder / "bars", ("key", "covered", "median change over bar", "largest"), rows)
    raise SystemExit(20 * max(missed.values()) > len(settings.names))


if __name__ == "__main__":
    main()
