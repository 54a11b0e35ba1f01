"""What the nuclei of a molecule or a crystal feel of the electrons, with its errors."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.constants import fine_structure, physical_constants

from parks.methods.ground_state import GroundState
from parks.methods.molecule.converged import ConvergedMolecule
from parks.numerics import Array
from parks.patches.molecule.at_nuclei import at_nuclei
from parks.physics.atom.isotopes import G_FACTORS, QUADRUPOLE_MOMENTS
from parks.physics.systems.nuclei import Nuclei
from parks.properties.basis_limit import BasisLimit, Values, sizes_of, with_errors
from parks.properties.findings import Findings
from parks.properties.nuclear_in_crystals import CrystalLimit
from parks.runtime.context import Context

_MEGAHERTZ = physical_constants["hartree-hertz relationship"][0] / 1e6
_BARN = 1e-28 / physical_constants["Bohr radius"][0] ** 2
_NUCLEAR_MAGNETON = physical_constants["nuclear magneton in MHz/T"][0]
_TESLA = (  # of one electron's spin, at a dipolar tensor of 1
    -physical_constants["electron g factor"][0]
    * fine_structure**2
    / 4
    * physical_constants["atomic unit of mag. flux density"][0]
)
_NARROWING = 0.1  # the power of the precision by which the Gaussians at a nucleus shrink


def nuclear_properties(context: Context, state: GroundState) -> Findings:
    """Find the field gradients and the contact and dipolar terms, and the couplings they make."""
    if isinstance(state.hamiltonian, ConvergedMolecule):
        found = _InMolecule(context, state).findings()
    else:
        found = CrystalLimit(context, state, _errors, _aims).findings()
    if found.failure:
        return found
    system = context.job.system
    assert isinstance(system, Nuclei)
    unpaired = abs(state.keys.get("magnetic_moment") or 0.0)
    return replace(found, keys=found.keys | _couplings(found.keys, system.symbols, unpaired))


def _errors(last: Values, before: Values) -> Values:
    changes = {name: x - before[name] for name, x in last.items()}
    return {name: sizes_of(x) if x.ndim == 3 else np.abs(x) for name, x in changes.items()}


def _aims(values: Values) -> Values:
    """Return a part of each value, plus a floor for one that vanishes, which grows with Z^3."""
    density = values["contact_densities"]
    return {
        "field_gradients": 0.01 * sizes_of(values["field_gradients"]) + 1e-3 + 1e-5 * density,
        "contact_densities": 1e-3 * density + 1e-3,
        "contact_spin_densities": 0.01 * np.abs(values["contact_spin_densities"])
        + 2e-4
        + 1e-6 * density,
        "dipolar_tensors": 0.01 * sizes_of(values["dipolar_tensors"]) + 1e-3 + 1e-6 * density,
    }


class _InMolecule(BasisLimit):
    title, first, floor = "values at the nuclei", 1.0, 0.15

    def values(self, converged: ConvergedMolecule, precision: float) -> Values:
        with self.context.stopwatch.phase("nuclei"):
            equations = converged.on_the_finer_grid()
            rho = equations.density(converged.orbitals, converged.occupations)
            return at_nuclei(equations, rho, (precision / 1e-4) ** _NARROWING)._asdict()

    def errors(self, last: Values, before: Values) -> Values:
        return _errors(last, before)

    def aims(self, values: Values) -> Values:
        return _aims(values)


def _couplings(keys: dict[str, Any], symbols: list[str], unpaired: float) -> dict[str, Any]:
    """Return the keys in the units of experiment; None for an element with no such isotope."""
    values, errors = dict[str, Array](), dict[str, Array]()

    def add(name: str, source: str, factors: Array | float, own: Array | None = None) -> None:
        values[name] = (factors * (np.array(keys[source]) if own is None else own).T).T
        if f"{source}_error" in keys:
            errors[name] = np.abs(factors) * np.array(keys[f"{source}_error"])

    principal = np.linalg.eigvalsh(keys["field_gradients"])
    least, middle, largest = np.take_along_axis(principal, np.abs(principal).argsort(), 1).T
    none = None, np.nan
    electric, moments = zip(*(QUADRUPOLE_MOMENTS.get(x, none) for x in symbols), strict=True)
    magnetic, factors = zip(*(G_FACTORS.get(x, none) for x in symbols), strict=True)
    add("quadrupole_couplings", "field_gradients", _MEGAHERTZ * _BARN * np.array(moments), largest)
    sizes = np.maximum(np.abs(largest), 1e-8)
    add("asymmetries", "field_gradients", 1 / sizes, np.abs(least - middle))
    if "asymmetries" in errors:  # three principal values enter
        errors["asymmetries"] = np.minimum((2 + values["asymmetries"]) * errors["asymmetries"], 1)
    add("hyperfine_fields", "contact_spin_densities", 8 * np.pi / 3 * _TESLA)
    if unpaired > 0.5:
        scales = _TESLA * _NUCLEAR_MAGNETON * np.array(factors) * 2 / unpaired
        add("hyperfine_couplings", "contact_spin_densities", 8 * np.pi / 3 * scales)
        add("dipolar_couplings", "dipolar_tensors", scales)
    found = {
        name: [None if np.isnan(x).any() else x for x in by_atom]
        for name, by_atom in with_errors(values, errors).items()
    }
    return found | {"quadrupole_isotopes": list(electric), "hyperfine_isotopes": list(magnetic)}
