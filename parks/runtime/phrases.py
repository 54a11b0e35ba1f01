"""Phrases of the log that solvers and the command line share."""


def span(ends: tuple[int, int]) -> str:
    """Format a range of integers as in 3-7, or as in 5 if its ends are equal."""
    return "-".join(map(str, dict.fromkeys(ends)))


def count(number: int, noun: str, plural: str = "s") -> str:
    """Format a number with its noun, which takes the ending `plural` unless the number is 1."""
    return f"{number:,} {noun}{plural * (number != 1)}"


def spin_phrase(multiplicity: int, restricted: bool) -> str:
    """Name a spin state, as in "multiplicity 3, unrestricted"."""
    return f"multiplicity {multiplicity}, {'restricted' if restricted else 'unrestricted'}"


def order_phrase(moments: list[float] | None) -> str:
    """Name the magnetic order that starts from these Bohr magnetons by atom."""
    if moments is None:
        return "no spin"
    order = "a ferromagnet"
    if min(moments) < 0 < max(moments):
        order = "a ferrimagnet" if abs(sum(moments)) > 1e-6 else "an antiferromagnet"
    return f"{order} from the moments {moments_phrase(moments, 'g')}"


def moments_phrase(moments: list[float], form: str) -> str:
    """List the first moments, each in a format's `form`."""
    shown = " ".join(f"{round(moment, 2) + 0.0:{form}}" for moment in moments[:12])
    return shown + " ..." * (len(moments) > 12)


def basis_row(basis: str, unknowns: int, lowest: float, change: float | None) -> str:
    """Return the log's row for a model in one more `basis`; `change` is the eigenvalues' most."""
    return f"  {basis} {unknowns:9,} {lowest:18.12f}" + (
        "" if change is None else f" {change:9.1e}"
    )
