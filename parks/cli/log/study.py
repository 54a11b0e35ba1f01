"""The lines of the log that only a convergence study has."""

from collections.abc import Iterator, Mapping
from typing import Any

from parks.runtime.events import StudyPointSolved

_KINDS = {"levels": "level", "l2": "L2 norm", "dg": "DG norm"}


def curve_header(event: StudyPointSolved) -> str:
    """Format the title of a study's curve, and the column headings for `point_line`."""
    norms = "" if event.norms is None else f" {'in L2':>10} {'in DG norm':>10}"
    columns = f"{event.option:>14} {'unknowns':>9} {'error, Ha':>10}{norms}"
    return f"\nStudy {event.study}: {event.curve}\n  {columns}"


def point_line(event: StudyPointSolved) -> str:
    """Format one point of a curve, with the errors of the energy and the lowest eigenfunction."""
    errors = " ".join(f"{error:10.2e}" for error in (event.error, *(event.norms or ())))
    return f"  {event.value:14g} {event.unknowns:9,} {errors}"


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
