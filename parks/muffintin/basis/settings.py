"""The choice of a crystal's basis from a precision: cutoffs, core shells and radial functions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, log10

import numpy as np
from ase.data import chemical_symbols

from parks.errors import InputError
from parks.muffintin.basis.cutoff import allowed_misfit, cutoff_for
from parks.muffintin.basis.free_atom import FreeAtom
from parks.muffintin.basis.radial import RadialRecipe, polynomial_degree
from parks.muffintin.basis.spin_orbit import with_dirac_orbitals
from parks.muffintin.regions.interstitial import Cutoffs
from parks.numerics import Array
from parks.physics.atom.shells import Shell

# Core and valence differ in their relativity, so a split that followed the radius or the precision
# would change the model. Only a light atom's 1s, which is alike in both, may do so. Others that
# reach too far are `leaky`, and keep their relativity.
_CORE_ENERGY, _MOST_LEAKAGE = -6.0, 1e-3
_SEMICORE_DEPTH = 0.6  # hartree below the atom's highest eigenvalue
_ABOVE_INTERSTITIAL = 0.2  # hartree; where valence bands lie, above the mean potential
# Calibrated, by the digits of the precision: local orbitals, their lmax, and the least Gmax.
_DIGITS = 3, 4, 5, 6, 7
_BY_DIGITS = (1, 1, 3, 10, 14), (3, 4, 5, 8, 10), (0, 0, 8, 16, 24)
_MORE_RKMAX = 0.8  # of the richer basis; much more risks linear dependence
_SMALL_ERROR = 3e-3  # hartree per atom
_POLARISED = range(3, 7)  # the l that a field of l = 4 couples s, p and d shells to
_NEON = 10
_PSEUDO_CHARGE_REACH = 20.0  # Gmax times a muffin-tin radius


@dataclass(frozen=True)
class BasisOverrides:
    """The basis settings that the user has fixed, as docs/reference/options.md describes them.

    Mappings are by atomic number.
    """

    cutoff: float | None = None
    potential_cutoff: float | None = None
    lmax: int | None = None
    density_lmax: int | None = None
    local_lmax: int | None = None
    local_orbitals: int | None = None
    degree: int | None = None
    core: Mapping[int, tuple[Shell, ...]] = field(default_factory=dict)
    linearization: Mapping[int, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Species:
    """An element in the crystal: its free atom, and the shells that are its core.

    Attributes:
        energies: the linearisation energies that the user has fixed, by l, in hartree. The last
            serves all higher l.
        leaky: the shells that are as deep as core, but reach too far beyond the sphere. They are
            bands, and the core has their difference from Dirac's states.
        correlated: the shell with a Hubbard term, if any.
    """

    atom: FreeAtom
    core: tuple[Shell, ...]
    energies: tuple[float, ...] = ()
    leaky: tuple[Shell, ...] = ()
    correlated: Shell | None = None

    @property
    def dirac_shells(self) -> tuple[Shell, ...]:
        """The shells that have the core's relativity, from the lowest."""
        return tuple(shell for shell in self.atom.eigenvalues if shell in self.core + self.leaky)

    @property
    def radius(self) -> float:
        """The muffin-tin radius, bohr."""
        return self.atom.inner.radius

    @property
    def valence(self) -> list[Shell]:
        """The atom's occupied shells outside the core, semicore included, from the lowest."""
        return [shell for shell in self.atom.eigenvalues if shell not in self.core]

    @property
    def semicore(self) -> list[Shell]:
        """The valence shells that are too deep to share a linearisation energy with the rest."""
        eigenvalues = self.atom.eigenvalues
        deep = max(eigenvalues.values()) - _SEMICORE_DEPTH
        return [
            s for s in self.valence if eigenvalues[s] < deep or Shell(s.n + 1, s.ell) in eigenvalues
        ]

    @property
    def polarisations(self) -> tuple[tuple[float, Array], ...]:
        """The `responses` of a `RadialRecipe` to an open d or f shell, if there is one.

        In a magnet one spin of that shell is far from spherical. Its field, which has about its
        radial shape, drives the shells beside it into high l, where modes would converge slowly.
        """
        atom, (shell, electrons) = self.atom, list(self.atom.filling.items())[-1]
        if shell.ell < 2 or electrons == 2 * shell.size or not self.semicore:
            return ()
        beside = max(self.semicore, key=lambda each: (each != shell, atom.eigenvalues[each]))
        source = atom.states[beside].orbital * (atom.grid.r * atom.states[shell].orbital) ** 2
        return ((atom.eigenvalues[beside], source[: len(atom.inner.r)]),)

    def below(self, shell: Shell) -> int:
        """Count the bands' shells of the same l that lie below a `shell`."""
        return sum(other.ell == shell.ell and other.n < shell.n for other in self.valence)

    @property
    def electrons(self) -> float:
        """The number of the atom's valence electrons, semicore included."""
        return sum(self.atom.filling[shell] for shell in self.valence)


@dataclass(frozen=True)
class ApwSettings:
    """Everything that defines a crystal's basis. Cutoffs are in 1/bohr.

    `cutoff` bounds |k + G|, and times the least muffin-tin radius it is RKmax. `potential_cutoff`
    is Gmax. `alpha2` is 1 / c^2, or zero without relativity. `species` are by atomic number.
    A `magnetic` crystal has more local orbitals, as has one with `spin_orbit` coupling in the
    energy. With a meta-GGA, a density has rows for `tau` too.
    """

    method: str
    alpha2: float
    species: Mapping[int, Species]
    cutoff: float
    potential_cutoff: float
    lmax: int
    density_lmax: int
    local_lmax: int
    local_orbitals: int
    degree: int
    magnetic: bool = False
    spin_orbit: bool = False
    tau: bool = False

    def cutoffs(self, stretch: float = 1.0) -> Cutoffs:
        """Return the plane-wave cutoffs of the density and the potential, times `stretch`.

        `stretch` keeps one set of reciprocal lattice vectors while a cell shrinks by that factor.
        """
        density = 2 * self.cutoff * stretch
        return Cutoffs(density, max(density, self.potential_cutoff * stretch))

    def reduced(self) -> "ApwSettings":
        """Return a small basis with the same spheres and core, good to some millihartree."""
        atoms = [species.atom for species in self.species.values()]
        cutoff = min(self.cutoff, cutoff_for(atoms, _SMALL_ERROR))
        return replace(
            self,
            method="apw+lo",
            cutoff=cutoff,
            lmax=min(self.lmax, round(cutoff * max(atom.inner.radius for atom in atoms))),
            local_lmax=min(self.local_lmax, 3),
            local_orbitals=0,
        )

    def richer(self) -> "ApwSettings":
        """Return a basis in the same spheres that has about 30 % of this one's error."""
        return replace(
            self,
            cutoff=self.cutoff + _MORE_RKMAX / min(s.radius for s in self.species.values()),
            lmax=self.lmax + 1,
            local_lmax=self.local_lmax + 1,
            local_orbitals=self.local_orbitals + 2,
            degree=self.degree + 2,
        )

    def recipes(
        self,
        number: int,
        potential: Array | None = None,
        floor: float = 0.0,
        by_tau: Array | None = None,
    ) -> list[RadialRecipe]:
        """Choose the radial functions of each l for the element with this atomic `number`.

        The linearisation energies are the free atom's eigenvalues, moved with the sphere's
        spherical `potential` and a meta-GGA's `by_tau`, if they are given. An l with no valence
        eigenvalue gets one a little above `floor`, the interstitial's mean potential. Energies
        that the user has fixed replace both.
        """
        species = self.species[number]
        atom, semicore = species.atom, species.semicore
        eigenvalues = {
            s: atom.eigenvalues[s] if potential is None else atom.energy_in(s, potential, by_tau)
            for s in species.valence
        }
        # The next l after the occupied ones may have a resonance: 3d in Ca, 4f in Ba.
        resonant = min(max(shell.ell for shell in atom.filling) + 1, 3)
        recipes = []
        for ell in range(self.lmax + 1):
            own = [
                e for shell, e in eigenvalues.items() if shell.ell == ell and shell not in semicore
            ]
            energy = own[0] if own else floor + _ABOVE_INTERSTITIAL
            if species.energies:
                energy = species.energies[min(ell, len(species.energies) - 1)]
            deep = tuple(eigenvalues[shell] for shell in semicore if shell.ell == ell)
            core = sum(shell.ell == ell for shell in species.core)
            extra = self.local_orbitals if ell <= self.local_lmax else 0
            if self.method == "nonconforming":
                # Polynomials alone would need a high degree for the nodes near a heavy nucleus.
                modes = len(deep) + 2 if ell <= resonant else 0
                degree = polynomial_degree(self.degree, ell)
                recipes.append(RadialRecipe(energy, core=core, modes=modes, degree=degree))
                continue
            conditions = 1 if self.method == "apw+lo" and ell <= self.local_lmax else 2
            derivatives = 1 + (extra > 1 and ell <= resonant)
            # Further modes let tight shells yield to the crystal's field and a GGA's ripples.
            modes = len(deep) + (extra > 0 and ell <= resonant)
            modes += max(extra - 1, 0) // (1 if ell <= 5 else 4)
            rich = self.magnetic and self.local_orbitals and self.local_lmax > 3
            responses = species.polarisations if rich and ell in _POLARISED else ()
            recipes.append(
                RadialRecipe(energy, conditions, derivatives, core, modes, deep, None, responses)
            )
        if self.spin_orbit and number > _NEON:  # the coupling's second order then counts
            for ell in range(1, min(max(shell.ell for shell in atom.filling), self.lmax) + 1):
                recipes[ell] = with_dirac_orbitals(recipes[ell], ell)
        return recipes

    def local_orbital_count(self, number: int) -> int:
        """Count the local orbitals in one sphere of an element, each m included."""
        recipes = enumerate(self.recipes(number))
        return sum((2 * ell + 1) * (recipe.size - recipe.conditions) for ell, recipe in recipes)


def allowed_leakage(precision: float) -> float:
    """Return how many electrons a core shell may have outside its muffin-tin sphere."""
    return min(2 * precision, _MOST_LEAKAGE)  # the error is up to a tenth of it


def choose_settings(
    method: str,
    alpha2: float,
    precision: float,
    atoms: Mapping[int, FreeAtom],
    overrides: BasisOverrides,
) -> ApwSettings:
    """Choose by the calibrated rule each setting that no override fixes. Not collective."""
    digits = -log10(min(precision, 1e-3))
    allowed = allowed_misfit(method, precision)
    extra, local_lmax, least_potential = (
        ceil(np.interp(digits, _DIGITS, row) - 1e-6) for row in _BY_DIGITS
    )
    radii = {number: atom.inner.radius for number, atom in atoms.items()}
    cutoff = overrides.cutoff or round(cutoff_for(atoms.values(), allowed), 2)
    reaches = dict.fromkeys(atoms, _PSEUDO_CHARGE_REACH)
    if 1 in atoms:  # its sphere holds little charge
        reaches[1] = min(8 + 2 * digits, _PSEUDO_CHARGE_REACH)
    # The last term is for a GGA in thin densities, which varies on a scale of its own.
    potential_cutoff = max(*(reaches[z] / radii[z] for z in atoms), 2 * cutoff, least_potential)
    lmax = _given(overrides.lmax, min(round(cutoff * max(radii.values()) + 2), 20))
    species = {
        z: Species(
            atom,
            _core(atom, bool(alpha2), precision, overrides.core.get(z)),
            overrides.linearization.get(z, ()),
        )
        for z, atom in atoms.items()
    }
    for z in species.keys() - overrides.core.keys():
        species[z] = _without_leaks(species[z], precision)
    if lmax < max(shell.ell for kind in species.values() for shell in kind.valence):
        raise InputError(f"With lmax = {lmax}, an occupied shell has no basis. Raise lmax.")
    return ApwSettings(
        method,
        alpha2,
        species,
        cutoff,
        overrides.potential_cutoff or round(potential_cutoff, 2),
        lmax,
        _given(overrides.density_lmax, round(2 * digits)),
        _given(overrides.local_lmax, local_lmax),
        _given(overrides.local_orbitals, extra),
        _given(overrides.degree, 4 + extra),
    )


def _without_leaks(species: Species, precision: float) -> Species:
    leaky = [s for s in species.core if species.atom.leakage(s) > allowed_leakage(precision)]
    return replace(species, core=tuple(s for s in species.core if s not in leaky), leaky=(*leaky,))


def _given(fixed: int | None, rule: int) -> int:
    return rule if fixed is None else fixed


def _core(
    atom: FreeAtom, relativistic: bool, precision: float, fixed: tuple[Shell, ...] | None
) -> tuple[Shell, ...]:
    """Return the core shells, deepest first: the `fixed` ones, checked, or else by the rule."""
    by_depth = list(atom.eigenvalues)
    if fixed is None:
        tight = allowed_leakage(precision)
        limits = {s: _MOST_LEAKAGE if relativistic and s.n > 1 else tight for s in by_depth}
        return tuple(
            s
            for s in by_depth
            if atom.eigenvalues[s] < _CORE_ENERGY and atom.leakage(s) < limits[s]
        )
    symbol = chemical_symbols[atom.number]
    for shell in fixed:
        below = Shell(shell.n - 1, shell.ell)
        if atom.filling.get(shell) != 2 * shell.size or atom.eigenvalues[shell] > -1:
            deep = [
                s.name
                for s in by_depth
                if atom.eigenvalues[s] < -1 and atom.filling[s] == 2 * s.size
            ]
            raise InputError(
                f"The {shell.name} shell of {symbol} cannot be core: it is not a full shell below "
                f"-1 Ha. Choose among: {' '.join(deep) or 'none'}."
            )
        if below in atom.filling and below not in fixed:
            raise InputError(f"The core of {symbol} has {shell.name} but not {below.name}. Add it.")
    if set(fixed) == set(atom.filling):
        raise InputError(f"The core of {symbol} leaves it no valence shell. Remove the last one.")
    return tuple(shell for shell in by_depth if shell in fixed)
