"""No single changed byte in a stored file gives a wrong answer or a traceback."""

import shutil

import numpy as np
import pytest
from ase import Atoms

import parks
from tests.support import molecule

QUICK = {"xc": "lda", "precision": 1e-3}


def damaged(data, places, seed=0):
    """Yield the data with one byte changed: by one bit, or to anything."""
    random = np.random.default_rng(seed)
    for count, place in enumerate(places):
        change = 1 << random.integers(8) if count % 3 else random.integers(1, 256)
        yield data[:place] + bytes([data[place] ^ change]) + data[place + 1 :]


def test_a_result(tmp_path):
    whole = parks.run(Atoms("He"), output=tmp_path, **QUICK)
    data, refusals = (path := tmp_path / "result.json").read_bytes(), 0
    for changed in damaged(data, range(len(data))):
        path.write_bytes(changed)
        try:
            assert parks.load(tmp_path) == whole
        except parks.InputError as error:
            refusals += "result.json is damaged" in str(error)
    assert refusals > 0.9 * len(data)
    for changed in damaged(data, range(0, len(data), 40), seed=1):
        path.write_bytes(changed)
        try:
            assert (
                parks.run(Atoms("He"), output=tmp_path, restart=True, **QUICK).energy
                == whole.energy
            )
        except parks.InputError as error:
            assert "result.json" in str(error) and path.read_bytes() == changed


@pytest.mark.parametrize(
    ("command", "atoms", "options", "count"),
    [
        pytest.param(parks.atomize, molecule("H2", [(0, 0, 0), (0, 0, 1.4)]), {}, 30),
        pytest.param(
            parks.atomize, molecule("H2", [(0, 0, 0), (0, 0, 1.4)]), {}, 400, marks=pytest.mark.slow
        ),
        pytest.param(
            parks.run,
            Atoms("He", cell=[3] * 3, pbc=True),
            {"kpts": (2, 2, 2)},
            400,
            marks=pytest.mark.slow,
        ),
    ],
    ids=["molecule", "molecule at length", "crystal"],
)
def test_a_checkpoint(command, atoms, options, count, tmp_path):
    options, stopped, folder = QUICK | options, tmp_path / "stopped", tmp_path / "resumed"
    whole = command(atoms, **options)
    with pytest.raises(parks.ConvergenceError):
        command(atoms, output=stopped, max_iterations=3, **options)
    data, random = (stopped / "checkpoint.h5").read_bytes(), np.random.default_rng(2)
    header = data.index(b'{"format_version"'), data.index(b'"checksum"') + 24
    spans = header, (0, 4096), (0, len(data))  # the second has HDF5's own tables
    places = np.concatenate([random.integers(*span, count // 3) for span in spans])
    refusals = 0
    for changed in damaged(data, places):
        shutil.rmtree(folder, ignore_errors=True)
        (shutil.copytree(stopped, folder) / "checkpoint.h5").write_bytes(changed)
        try:
            resumed = command(atoms, output=folder, restart=True, **options)
        except parks.InputError as error:
            refusals += 1
            assert "checkpoint.h5" in str(error)
        else:
            assert resumed.energy == pytest.approx(whole.energy, abs=1e-7)
            assert resumed.atomization_energy == pytest.approx(whole.atomization_energy, abs=1e-7)
    assert refusals > count / 2
