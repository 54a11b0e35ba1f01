import json
from pathlib import Path

import pytest
from ase import Atoms

import parks
from parks.job.folder import claim_folder
from parks.job.job import load_job


def test_default_folders_are_never_shared_between_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [claim_folder(load_job(Atoms("He"), {"xc": xc})) for xc in ("lda", "pbe", "lda")]
    assert folders == [Path("He.parks"), Path("He.parks-2"), Path("He.parks")]


def test_no_result_is_lost(tmp_path):
    options = {"xc": "lda", "precision": 1e-3, "output": tmp_path}
    result = parks.run(Atoms("He"), **options)
    with pytest.raises(parks.InputError, match="another job"):
        parks.run(Atoms("H"), **options)
    with pytest.raises(parks.ConvergenceError, match="max-iterations") as failure:
        parks.run(Atoms("He"), max_iterations=1, **options)
    assert not failure.value.result.converged
    assert parks.Result(**json.loads((tmp_path / "result.json").read_text())) == result
    assert json.loads((tmp_path / "result-unconverged.json").read_text())["converged"] is False
