"""Print the manual's page of options, from their declarations."""

from collections.abc import Iterator

from parks.job.methods import METHODS_OF
from parks.job.options.declaration import Option
from parks.job.options.options import DECLARED

_INTRODUCTION = """# Options

`scripts/manual` makes this page from the declarations behind `parks run --help-all`. Each option is
also a key of a [job file](input-output.md#job-files) and a keyword in
[Python](input-output.md#python).
Units are hartree and bohr unless stated. An option that does not apply to the system is refused,
and so is one that has no effect. `--json` prints the result as one JSON object, and sends
the log to standard error."""


def _uses(option: Option) -> str:
    """Return the kinds of system that an option is for, with any limit on methods or commands."""
    phrases = []
    for kind, methods in METHODS_OF.items():
        used = [method for method in methods if (kind, method) in option.applies]
        others = [method for method in methods if method not in used]
        fewer = f"not {', '.join(others)}" if len(others) < len(used) else ", ".join(used)
        phrases += [f"{kind.split()[0]}s" + f" ({fewer})" * bool(others)] * bool(used)
    everywhere = phrases == ["molecules", "crystals", "models"]
    command = [f"with {option.command}"] * bool(option.command)
    return "; ".join([*(["all"] if everywhere else phrases), *command])


def _row(name: str, option: Option) -> str:
    values = option.metavar if isinstance(option.metavar, tuple) else [option.metavar or ""]
    flag = " ".join([f"--{name.replace('_', '-')}", *values]).strip()
    shown = f"`{flag}`" if option.on_command_line else f"`{name}`, in a job file"
    shown += f", `--no-{flag[2:]}`" * option.negatable
    meaning = option.help + f" ([more](../{option.page}))" * bool(option.page)
    cells = (cell.replace("|", "\\|") for cell in (shown, meaning, _uses(option)))
    return f"| {' | '.join(cells)} |"


def lines() -> Iterator[str]:
    """Yield the page, with a table for each section of the help."""
    yield _INTRODUCTION
    for section in dict.fromkeys(option.section for option in DECLARED.values()):
        yield f"\n## {section[0].upper()}{section[1:]}\n"
        yield "| option | meaning | for |\n|---|---|---|"
        yield from (_row(*pair) for pair in DECLARED.items() if pair[1].section == section)


if __name__ == "__main__":
    print(*lines(), sep="\n")
