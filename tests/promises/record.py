"""Record a release's public surface, and have it store the folders that later ones must open.

    .venv/bin/python -m tests.promises.record CHECKOUT tests/promises/NAME

The tests take up every such folder. A release adds its own, and never changes an older one.
"""

import argparse
import inspect
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tarfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tests.promises import cases
from tests.promises.forms import ONE_STEP, Table, called, ended, flag, outline, parameters, toml


@contextmanager
def scratch(jobs: Path) -> Iterator[None]:
    """Work in a copy of the job files, so that every path is relative."""
    with TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(jobs, ".", dirs_exist_ok=True)
        yield


def printed(*words: str) -> str:
    """Run the release's command line, and return its standard output."""
    # os.environ lacks the variables that MPI_Init set here.
    command = sys.executable, "-P", "-m", "parks", *words
    return subprocess.check_output(command, env=os.environ, text=True, timeout=120)


def python_surface() -> Table:
    """Describe the public names, functions and classes."""
    import parks

    public = {name: getattr(parks, name) for name in parks.__all__}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    functions |= {name: public[name] for name in ("Parks", "Result", "ConvergenceError")}
    for name in "Result", "Parks":
        for key, method in inspect.getmembers(public[name], inspect.isfunction):
            if not key.startswith("_") and method.__module__.startswith("parks."):
                functions[f"{name}.{key}"] = method
    errors = {
        name: {
            "bases": [base.__name__ for base in thing.__mro__[1:]],
            "exit_status": thing.exit_status,
        }
        for name, thing in public.items()
        if inspect.isclass(thing) and issubclass(thing, Exception)
    }
    return {
        "version": parks.__version__,
        "names": list(public),
        "signatures": {name: parameters(function) for name, function in functions.items()},
        "errors": errors,
        "result_keys": list(inspect.signature(parks.Result).parameters),
        "calculator_properties": parks.Parks.implemented_properties,
    }


def command_surface() -> Table:
    """List the commands and their flags, and insist that the samples leave none out."""
    commands = {
        command: sorted({*re.findall(r"^  (--[\w-]+)", printed(command, "--help-all"), re.M)})
        for command in re.findall(r"^    (\w+)  ", printed("--help"), re.M)
    }
    samples = cases.SAMPLES.values()
    tried = {flag(option) for sample in samples for option in sample["options"]}
    tried |= {"--dry-run", "--ranks", "--json", "doctor"} | {s["command"] for s in samples}
    if untried := set(commands).union(*commands.values()) - tried:
        raise SystemExit(f"No sample has {', '.join(sorted(untried))}. Add some to cases.py.")
    doctor = json.loads(printed("doctor", "--json"))
    return {"commands": commands, "doctor": outline(doctor)}


def answered(sample: Table, jobs: Path, plan: bool) -> Table:
    """Add what the release makes of a sample; with `plan`, also its dry run."""
    with scratch(jobs):
        result = json.loads(called(sample).to_json())
        files = sorted(str(path) for path in Path("out").rglob("*") if path.is_file())
        answer = {"job": result.pop("job"), "result": outline(result), "files": files}
        if plan:
            Path("sample.toml").write_text(toml(sample["file"] | sample["options"]))
            keys = json.loads(printed(sample["command"], "sample.toml", "--dry-run", "--json"))
            answer["dry_run"] = outline({k: v for k, v in keys.items() if k != "job"})
    return sample | answer


class Stopper:
    """Ends a run after a given SCF step. It counts checkpoints, since not all steps are logged."""

    def __init__(self) -> None:
        self._left = 0
        sys.addaudithook(self._count)

    def _count(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "os.rename" and str(details[1]).endswith("checkpoint.h5"):
            self._left -= 1
            if self._left == 1:
                signal.raise_signal(signal.SIGUSR1)

    def after(self, steps: int, command: str, file: str, output: str) -> Any:
        """Run a job from its start for so many steps, and return the unconverged result."""
        self._left = steps
        limit = ONE_STEP if steps == 1 else {"checkpoint_interval": 0}
        result = ended(command, file, output=output, **limit)
        if not result.stopped or result.iterations != steps:
            raise SystemExit(f"{file} did not stop after step {steps}. Choose another in cases.py.")
        return result


def pack(folder: str, archive: Path) -> None:
    """Move a folder into an archive that names no owner and no time."""

    def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.uid = entry.gid = entry.mtime = 0
        entry.uname = entry.gname = ""
        return entry

    with tarfile.open(archive, "w:xz") as file:
        file.add(folder, filter=anonymous)
    shutil.rmtree(folder)


def probed(result: Any) -> Table:
    """Take the values of the fields at the cases' points."""
    values = {
        "density": result.density(cases.POINTS).tolist(),
        "spin_density": result.spin_density(cases.POINTS).tolist(),
        "orbitals": [],
    }
    if result.kpoints is None:
        levels = result.eigenvalues
        values["orbitals"] = [
            [result.orbital(index, cases.POINTS, spin).tolist() for index in range(len(own))]
            for spin, own in enumerate(levels if isinstance(levels[0], list) else [levels])
        ]
    return {"points": cases.POINTS} | values


def stored(name: str, target: Path, stopper: Stopper, flags: list[str]) -> Table:
    """Store one job's folders, and return what a later release must find in them."""
    (command, table), file = cases.JOBS[name], f"{name}.toml"
    folder = name + f"-{command}" * (command != "run") + ".parks"
    whole = ended(command, file, output=folder)
    if not whole.converged:
        raise SystemExit(f"{file} has not converged. Choose another job in cases.py.")
    given = table.keys() | {"cell", "moments"} | ({"kspacing"} if "kpts" in table else set())
    defaults = {k: v for k, v in whole.job.items() if flag(k) in flags and k not in given}
    record = {"command": command, "file": file, "folder": folder}
    record["defaults"] = {key: value for key, value in defaults.items() if value is not None}
    if "structure" in table:
        record["fields"] = probed(whole)
    pack(folder, target / f"{name}-finished.tar.xz")
    if steps := cases.STOPS.get(name):
        stopper.after(steps, command, file, folder)
        pack(folder, target / f"{name}-interrupted.tar.xz")
        following = stopper.after(steps + 1, command, file, "following")
        record["interrupted"] = {"steps": steps, "next_energy": following.energy}
    if options := cases.PARTS.get(name):
        ended(command, file, output=folder, **options)
        pack(folder, target / f"{name}-part.tar.xz")
        record["part"] = options
    return record


def write(path: Path, record: Table) -> None:
    """Write JSON whose three outer levels have a line for each key."""

    def text(value: Any, depth: int) -> str:
        if not isinstance(value, dict) or depth == 3:
            return json.dumps(value)
        lines = [f"{' ' * (depth + 1)}{json.dumps(k)}: {text(value[k], depth + 1)}" for k in value]
        return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"

    path.write_text(text(record, 0) + "\n")


def main() -> None:
    """Make the folder of one release."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="of the release")
    parser.add_argument("target", type=Path, help="a new folder in tests/promises")
    checkout, target = (path.resolve() for path in vars(parser.parse_args()).values())
    if not (checkout / "parks/__init__.py").is_file():
        parser.error(f"{checkout} holds no parks. Name a checkout of the release.")
    if target.exists():
        parser.error(f"{target} exists, and a release's record never changes. Name a new folder.")
    sys.path.insert(0, str(checkout))
    sys.dont_write_bytecode = True
    os.environ.update(PYTHONPATH=str(checkout), PYTHONDONTWRITEBYTECODE="1", OMP_NUM_THREADS="1")
    warnings.simplefilter("ignore", UserWarning)  # they are in the results

    (jobs := target / "jobs").mkdir(parents=True)
    files = {f"{name}.toml": toml(table) for name, (_, table) in cases.JOBS.items()}
    for name, text in (cases.STRUCTURES | files).items():
        (jobs / name).write_text(text)
    surface = python_surface() | command_surface()
    surface["samples"] = {name: answered(s, jobs, True) for name, s in cases.SAMPLES.items()}
    surface["variants"] = {name: answered(s, jobs, False) for name, s in cases.VARIANTS.items()}
    write(target / "surface.json", surface)
    folders, stopper = {}, Stopper()
    for name in cases.JOBS:
        with scratch(jobs):
            folders[name] = stored(name, target, stopper, surface["commands"]["run"])
    write(target / "folders.json", folders)


if __name__ == "__main__":
    main()
