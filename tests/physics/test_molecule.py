from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parks import InputError
from parks.physics.energy.terms.nuclear_repulsion import NuclearRepulsion
from parks.physics.systems.molecule import build_molecule

WATER = [8, 1, 1], [(0, 0, 0), (0, 1.43, 1.11), (0, -1.43, 1.11)]


def test_formula_and_repulsion():
    water = build_molecule(*WATER)
    assert (water.formula, water.electrons) == ("H2O", (10,))
    repulsion = NuclearRepulsion().evaluate(SimpleNamespace(molecule=water), None, 0.0).energy
    assert repulsion == pytest.approx(16 / np.hypot(1.43, 1.11) + 1 / 2.86)
    assert build_molecule([35, 1, 6], 3 * np.eye(3)).formula == "CHBr"


@given(st.integers(1, 36), st.integers(-2, 38), st.integers(-1, 8))
def test_electrons_are_counted_or_refused(number, charge, multiplicity):
    count, unpaired = number - charge, multiplicity - 1
    if 0 <= unpaired <= count and (count - unpaired) % 2 == 0:
        electrons = build_molecule([number], [(0, 0, 0)], charge, multiplicity).electrons
        assert sum(electrons) == count and electrons[0] - electrons[-1] == unpaired
    else:
        with pytest.raises(InputError, match="impossible"):
            build_molecule([number], [(0, 0, 0)], charge, multiplicity)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (WATER, {"multiplicity": 2}, "with 10 electrons"),
        (([1], [(0, 0, 0)]), {"multiplicity": 6}, "with 1 electron\\."),
        (WATER, {"charge": -50}, "cannot bind"),
        (WATER, {"multiplicity": 3, "unpolarized": True}, "contradicts"),
        (([8, 1, 1], [(0, 0, 0), (0, 0, 2), (0, 0, 2)]), {}, r"2 \(H\) and 3 \(H\) coincide"),
        (([1, 1], [(0, 0, 0), (0, 0, 0.019)]), {}, "0.019 bohr apart"),
        (([0], [(0, 0, 0)]), {}, "not an element"),
        (([1], [(0, np.nan, 0)]), {}, "not a finite number"),
        (([1, 1], [(0, 0, 0), (0, 0, 1e9)]), {}, "span"),
        (([], []), {}, "no atoms"),
    ],
)
def test_nonsense_is_named(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        build_molecule(*arguments, **options)
