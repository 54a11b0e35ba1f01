"""Checkpoints: a resumed run takes the steps that the old one would have taken."""

import io
import re
import shutil
import signal
from contextlib import suppress

import h5py
import numpy as np
import pytest
from ase.build import bulk

import parks
from parks.methods.crystal.bands import FixedBands
from parks.methods.crystal.volumes import Choices
from parks.parallel import deadline
from tests.support import molecule, parks_command, printed_json, steps_in

RADICAL = molecule("H3", [(0, 0, 0), (0, 0, 1.6), (0.5, 1.4, 2.3)])
QUICK = {"xc": "lda", "precision": 1e-3}
SILICON = QUICK | {"kpts": (2, 2, 2)}


def logged(command, source, **options):
    """The result, converged or not, and the energy and residual of each step."""
    try:
        result = command(source, log=(log := io.StringIO()), **options)
    except parks.ConvergenceError as error:
        result = error.result
    return result, steps_in(log.getvalue())


def assert_continues(resumed, whole):
    assert len(resumed) == len(whole)
    assert resumed[:, 0] == pytest.approx(whole[:, 0], abs=1e-7 + 1e-3 * whole[0, 1] ** 2)
    assert resumed[0, 1] == pytest.approx(whole[0, 1], rel=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "options", "stop"),
    [
        (RADICAL, QUICK, 2),
        (RADICAL, QUICK | {"xc": "pbe0"}, -2),
        (bulk("Fe"), QUICK | {"kpts": (2, 2, 2), "magnetic": True, "smearing": 0.02}, 4),
    ],
    ids=["first basis", "hybrid in the final basis", "magnet"],
)
def test_the_steps_go_on(atoms, options, stop, tmp_path):
    whole, steps = logged(parks.run, atoms, **options)
    stop %= len(steps)
    assert not logged(parks.run, atoms, output=tmp_path, max_iterations=stop, **options)[
        0
    ].converged
    resumed, rest = logged(parks.run, atoms, output=tmp_path, restart=True, **options)
    assert_continues(rest, steps[stop:])
    assert resumed.energy == pytest.approx(whole.energy, abs=1e-8)
    assert not (tmp_path / "checkpoint.h5").exists()
    again = parks.run(atoms, output=tmp_path, restart=True, **options)
    assert (again.iterations, again.energy) == (0, resumed.energy)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "flags", "writing"),
    [(RADICAL, "", "on"), (bulk("Si"), "--kpts 2 2 2", "off")],
    ids=["molecule through MPI-IO", "crystal through rank 0"],
)
def test_stopped_on_two_ranks_and_resumed_on_three(atoms, flags, writing, tmp_path):
    atoms.write(tmp_path / "system.extxyz")
    command = f"run system.extxyz --xc lda --precision 1e-3 {flags}".split()
    whole, steps = logged(parks.run, tmp_path / "system.extxyz", **SILICON if flags else QUICK)
    settings = {"cwd": tmp_path, "env": {"PARKS_MPI_IO": writing}}
    first = parks_command(*command, "--max-iterations", 3, ranks=2, **settings)
    assert first.returncode == 3 and "--restart" in first.stderr
    second = parks_command(*command, "--restart", "--json", ranks=3, **settings)
    assert printed_json(second)["energy"] == pytest.approx(whole.energy, abs=1e-8)
    assert_continues(steps_in(second.stderr), steps[3:])


def test_a_chain_of_runs_with_no_time_ends(tmp_path):
    options = QUICK | {"output": tmp_path, "restart": True, "walltime": "0.001"}
    results = []
    while not results or not results[-1].converged:
        results.append(logged(parks.run, molecule("He"), **options)[0])
        assert len(results) < 20
    assert len(results) > 3 and {result.stopped for result in results[:-1]} == {"the wall time"}
    assert results[-1].energy == pytest.approx(parks.run(molecule("He"), **QUICK).energy, abs=1e-8)


@pytest.mark.thorough
def test_an_equation_of_state_resumes_and_collects_points(tmp_path):
    aluminium, options = bulk("Al"), QUICK | {"kpts": (3, 3, 3), "smearing": 0.02}
    whole = parks.eos(aluminium, **options)
    options |= {"output": tmp_path, "restart": True}
    alone = parks.eos(aluminium, point=7, **options)
    assert alone.energy == pytest.approx(whole.energies[6], abs=1e-7)

    class Clock(io.StringIO):
        def write(self, text):
            if "102%" in text:
                signal.raise_signal(signal.SIGUSR1)
            return super().write(text)

    with pytest.raises(parks.ConvergenceError, match=r"At 102% .* Stopped by SIGUSR1"):
        parks.eos(aluminium, log=Clock(), **options)
    resumed = parks.eos(aluminium, log=(log := io.StringIO()), **options)
    assert re.findall(r"(\d+)%\n\nk-points", log.getvalue()) == ["102", "104"]
    assert resumed.energies == pytest.approx(whole.energies, abs=1e-7)
    assert resumed.error_estimate == pytest.approx(whole.error_estimate)
    assert parks.load(tmp_path).density([1, 2, 0]) == pytest.approx(whole.density([1, 2, 0]))


def test_bands_stop_along_the_path_and_go_on_there(tmp_path, monkeypatch):
    lithium, options = bulk("Li"), QUICK | {"kpts": (2, 2, 2), "smearing": 0.02}
    whole, asked, states_at = parks.bands(lithium, **options), [], FixedBands.states_at

    def signalling(bands, points, *more):
        asked.append(len(points))
        if asked.count(16) == 3 and asked[-1] == 16:
            signal.raise_signal(signal.SIGUSR1)
        return states_at(bands, points, *more)

    monkeypatch.setattr(FixedBands, "states_at", signalling)
    with pytest.raises(parks.ConvergenceError, match="Stopped by SIGUSR1"):
        parks.bands(lithium, output=tmp_path, **options)
    resumed = parks.bands(lithium, output=tmp_path, restart=True, **options)
    assert asked.count(16) == 10 and resumed.iterations <= 3
    assert np.array(resumed.bands["levels"]) == pytest.approx(
        np.array(whole.bands["levels"]), abs=1e-5
    )


@pytest.mark.parametrize("atoms", [molecule("He"), bulk("Li", a=3.4)], ids=["molecule", "crystal"])
def test_a_step_that_outlasts_the_wall_time_is_given_up(atoms, tmp_path, monkeypatch):
    monkeypatch.setattr(deadline, "PATIENCE", 0.0)
    with pytest.raises(parks.ConvergenceError, match="the wall time, in the middle") as caught:
        parks.run(atoms, walltime=1e-6, output=tmp_path, **QUICK)
    assert (caught.value.result.iterations, caught.value.result.stopped) == (0, "the wall time")
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["job.json"]


def test_a_step_that_outlasts_a_signal_is_given_up_and_the_last_checkpoint_serves(
    tmp_path, monkeypatch
):
    class Clock(io.StringIO):
        def write(self, text):
            if "Final basis" in text:
                signal.raise_signal(signal.SIGTERM)
            return super().write(text)

    monkeypatch.setattr(deadline, "PATIENCE", 0.0)
    options = QUICK | {"output": tmp_path, "restart": True, "checkpoint_interval": 0}
    with pytest.raises(parks.ConvergenceError, match=r"SIGTERM, in the middle.*--restart"):
        parks.run(molecule("He"), log=Clock(), **options)
    assert '"stopped": "SIGTERM"' in (tmp_path / "result.json").read_text()
    assert parks.run(molecule("He"), **options).energy == pytest.approx(-2.834836, abs=1e-3)


def test_a_finished_job_keeps_its_result_and_is_plotted_with_no_step(tmp_path):
    first = parks.run(molecule("He"), output=tmp_path, **QUICK)
    again, steps = logged(
        parks.run, molecule("He"), output=tmp_path, restart=True, plot=True, **QUICK
    )
    assert not len(steps) and again.energy == first.energy and (tmp_path / "density.png").exists()
    assert (tmp_path / "result.json").read_text() == first.to_json()


def test_a_relaxation_resumes(tmp_path):
    hydrogen = molecule("H2", [(0, 0, 0), (0, 0, 1.48)])
    whole, options = parks.relax(hydrogen, **QUICK), QUICK | {"output": tmp_path, "restart": True}
    for limit in {"max_steps": 1}, {"max_iterations": 2}:  # between geometries, and within one
        assert not logged(parks.relax, hydrogen, **limit, **options)[0].converged
    resumed = parks.relax(hydrogen, **options)
    assert resumed.relaxation["energies"] == pytest.approx(whole.relaxation["energies"], abs=5e-6)
    assert np.array(resumed.positions) == pytest.approx(np.array(whole.positions), abs=1e-4)


@pytest.fixture
def stopped(tmp_path):
    logged(parks.run, molecule("He"), output=tmp_path / "he", max_iterations=2, **QUICK)
    return tmp_path / "he"


def test_a_mismatch_is_explained(stopped, tmp_path):
    with pytest.raises(parks.InputError, match=r"another geometry \(atom 1 is 0.5 bohr off\)"):
        parks.run(molecule("He", [(0.5, 0, 0)]), output=stopped, restart=True, **QUICK)
    (other := tmp_path / "other").mkdir()
    shutil.copy(stopped / "checkpoint.h5", other)
    with pytest.raises(parks.InputError, match=r"xc = lda \(here pbe\)"):
        parks.run(molecule("He"), output=other, restart=True, precision=1e-3)
    with pytest.raises(parks.InputError, match="Give 'output'"):
        parks.run(molecule("He"), restart=True)


def test_a_damaged_checkpoint_is_named(stopped):
    path = stopped / "checkpoint.h5"
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    for damaged in b"", whole[:middle], whole[:middle] + b"12345678" + whole[middle + 8 :]:
        path.write_bytes(damaged)
        with pytest.raises(parks.InputError, match=r"checkpoint.h5 is damaged.*Delete it"):
            parks.run(molecule("He"), output=stopped, restart=True, **QUICK)


def test_a_reader_with_a_lock_does_not_hold_the_run_up(stopped):
    molecule("He").write(stopped / "he.xyz")
    flags = "--xc lda --precision 1e-3 --output . --restart --checkpoint-interval 0".split()
    with h5py.File(stopped / "checkpoint.h5", "r+"):
        process = parks_command("run", "he.xyz", *flags, cwd=stopped)
    assert process.returncode == 0 and "Restart     from" in process.stdout, process.stderr


@pytest.mark.slow
def test_an_equation_of_state_makes_no_choice_twice_however_often_it_is_killed(
    tmp_path, monkeypatch
):
    aluminium, options = bulk("Al", a=4.04), {"xc": "lda", "smearing": 0.02, "point": 4}
    whole, write, resumed = (
        parks.eos(aluminium, log=(log := io.StringIO()), **options),
        Choices.write,
        None,
    )
    trials, logs = re.findall("Trying .*", log.getvalue()), []

    def killing(*given):
        write(*given)
        raise KeyboardInterrupt

    monkeypatch.setattr(Choices, "write", killing)
    while resumed is None and len(logs) < len(trials) + 2:
        logs.append(io.StringIO())
        with suppress(KeyboardInterrupt):
            resumed = parks.eos(aluminium, log=logs[-1], output=tmp_path, restart=True, **options)
    assert trials and trials == re.findall("Trying .*", "".join(log.getvalue() for log in logs))
    assert "The mesh" not in "".join(log.getvalue() for log in logs[1:])
    assert resumed.basis["kpts"] == whole.basis["kpts"]
    assert resumed.energy == pytest.approx(whole.energy, abs=1e-7)
    assert resumed.error_estimate == pytest.approx(whole.error_estimate, rel=0.05)
