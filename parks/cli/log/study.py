"""The lines of the log that only a convergence study has."""

from collections.abc import Iterator, Mapping
from typing import Any

_KINDS = {"levels": "eigenvalue", "l2": "L2 norm", "dg": "DG norm"}


def rate_lines(number: int, study: Mapping[str, Any]) -> Iterator[str]:
    """Yield a table of a study's fitted convergence rates, each beside any predicted one."""
    if study["show"] == "roots":
        return
    first = study["curves"][0]
    theory = "; in brackets, the theory's" * any("predicted" in curve for curve in study["curves"])
    yield f"\nStudy {number}: fitted b in error = {first['law']}{theory}"
    if "rates" in first:
        yield f"  {'state':>5}" + "".join(f"  {name:<13}" for name in _KINDS.values()).rstrip()
    for curve in study["curves"]:
        if "rates" not in curve:
            yield f"  {_number(curve['rate']):>8}  {curve['label']}"
            continue
        for state in range(len(curve["rates"]["dg"])):
            cells = (_cell(curve, kind, state) for kind in _KINDS)
            yield f"  {state + 1:5d}  {'  '.join(cells)}  {curve['label'] * (not state)}".rstrip()
    if best := study.get("best_slope"):
        yield (
            f"  Best slope: {best['measured']:g} measured, {best['estimated']:g} by Gui and "
            f"Babuska's sum on these meshes, {best['a_priori']:.3g} a priori"
        )


def _cell(curve: Mapping[str, Any], kind: str, state: int) -> str:
    """Format one state's fitted rate for this `kind` of error, with any prediction in brackets."""
    predicted = curve["predicted"][kind][state] if "predicted" in curve else None
    theory = "" if predicted is None else f" ({predicted:.2f})"
    return f"{_number(curve['rates'][kind][state]):>5}{theory}".ljust(13)


def _number(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.2f}"
