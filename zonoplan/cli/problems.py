"""``zonoplan reach``, ``zonoplan falsify`` and ``zonoplan safe-box``."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

import reachability
from reachability.errors import Diverged
from zonoplan._base.errors import InputError
from zonoplan.cli.console import PICTURES, Json, Plot, answer, check_output, save, say, table

if TYPE_CHECKING:
    from reachability import Interval, Problem
    from reachability.analysis.falsification import Counterexample

_LARGEST_SHARE = 0.999  # caps the printed safe share, so that an unproved problem never shows "100.0%"


class Method(StrEnum):
    """The values of ``--method``."""

    HIGH_ORDER = "high-order"
    PAPER = "paper"


ProblemFile = Annotated[Path, typer.Argument(metavar="PROBLEM", help="A problem file.")]
MethodOption = Annotated[Method, typer.Option(help="The reach algorithm.")]
Axes = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="X Y", help="The states to draw, or t.", show_default="the first two"),
]


def reach(
    path: ProblemFile,
    method: MethodOption = Method.HIGH_ORDER,
    step: Annotated[float | None, typer.Option(help="Override the step in time.")] = None,
    degree: Annotated[int | None, typer.Option(help="Override the degree of the sets.")] = None,
    plot: Plot = None,
    axes: Axes = None,
    as_json: Json = False,
) -> None:
    """Enclose all trajectories of an ODE, and bound its requirements."""
    problem = _load(path, plot, axes)
    try:
        tube = reachability.reach(problem, method.value, step, degree)
    except Diverged as error:
        _diverged(error, as_json, {"final": None, "overall": None, "requirements": None})
    checks = reachability.check(problem, tube)
    final, overall = _by_name(problem, tube.final.bounds()), _by_name(problem, tube.bounds())
    if plot:
        from reachability.plotting.plots import plane_of, reach_figure

        save(reach_figure(problem, tube, plane_of(problem, axes)), plot)
    rows = [[name, _outward(*final[name]), _outward(*overall[name])] for name in final]
    views = [table(["State", f"At t = {problem.horizon:g}", "At all times"], rows)]
    if checks:
        rows = [
            [
                str(each.requirement),
                _rounded(each.bound, up=each.requirement.at_most),
                "proved" if each.proved else "NOT PROVED",
            ]
            for each in checks
        ]
        views.append(table(["\nRequirement", "Bound", "Verdict"], rows))
    requirements = [
        {"holds": str(each.requirement), "proved": each.proved, "bound": each.bound} for each in checks
    ]
    data = {"final": final, "overall": overall, "requirements": requirements, "steps": len(tube.boxes)}
    answer(data, as_json, *views, success=all(each.proved for each in checks))


def falsify(path: ProblemFile, plot: Plot = None, axes: Axes = None, as_json: Json = False) -> None:
    """Find a trajectory that breaks a requirement, or prove that none does."""
    problem = _load(path, plot, axes, needs_requirements=True)
    result = reachability.falsify(problem)
    data: dict[str, Any] = {"verdict": result.verdict}
    if (found := result.counterexample) is not None:
        data |= _counterexample(problem, found)
        start = ", ".join(f"{name} = {value:.9g}" for name, value in data["initial_state"].items())
        lines = [
            f"Violated: {found.requirement}",
            f"From {start}, the left side is {found.value:.9g} at t = {found.time:.9g}.",
        ]
        if problem.disturbances:
            lines.append(f"The disturbances take {len(found.switches)} values in turn; --json lists them.")
    elif result.verdict == "proved":
        lines = ["Proved: every trajectory meets every requirement."]
    else:
        data["cause"] = result.cause
        lines = [f"Unknown: {result.cause}."]
    if result.tube is not None and result.verdict != "proved" and problem.initial.ids:
        data["safe_share"] = reachability.Split(problem, result.tube).safe_share
        share = min(data["safe_share"], _LARGEST_SHARE)
        lines.append(f"About {share:.1%} of the initial set is proved safe.")
    if plot:
        from reachability.plotting.plots import falsify_figure, plane_of

        save(falsify_figure(problem, result, plane_of(problem, axes)), plot)
    answer(data, as_json, *lines, success=result.verdict == "proved")


def safe_box(path: ProblemFile, plot: Plot = None, as_json: Json = False) -> None:
    """Find the largest box of initial states that is proved to meet all requirements."""
    problem = _load(path, plot, axes=None, needs_requirements=True)
    try:
        result = reachability.safe_box(problem)
    except Diverged as error:
        _diverged(error, as_json, {"box": None, "fraction": 0.0})
    if plot:
        from reachability.plotting.plots import safe_box_figure

        save(safe_box_figure(problem, result), plot)
    if result.box is None:
        answer({"box": None, "fraction": 0.0}, as_json, "No initial state was proved safe.", success=False)
    box = _by_name(problem, result.box)
    rows = [
        [name, f"[{_rounded(lower, up=True)}, {_rounded(upper, up=False)}]"]
        for name, (lower, upper) in box.items()
    ]
    verdict = f"\nThis box is proved safe. It is {result.fraction:.4%} of the initial set."
    answer({"box": box, "fraction": result.fraction}, as_json, table(["State", "Safe range"], rows), verdict)


def _load(
    path: Path, plot: Path | None, axes: tuple[str, str] | None, needs_requirements: bool = False
) -> "Problem":
    check_output(plot, *PICTURES)
    problem = reachability.Problem.load(path)
    if needs_requirements and not problem.requirements:
        raise InputError(f"{path}: there is no requirement. Add one, such as `require: [{{holds: x <= 1}}]`.")
    if axes:
        from reachability.plotting.plots import plane_of

        plane_of(problem, axes)
    return problem


def _diverged(error: Diverged, as_json: bool, data: dict[str, Any]) -> NoReturn:
    say(f"Diverged: {error}.")
    answer({**data, "diverged": {"time": error.time, "cause": error.cause}}, as_json, success=False)


def _counterexample(problem: "Problem", found: "Counterexample") -> dict[str, Any]:
    data = {
        "requirement": str(found.requirement),
        "initial_state": dict(zip(map(str, problem.states), found.initial_state.tolist(), strict=True)),
        "time": found.time,
        "value": found.value,
    }
    if problem.disturbances:
        signals = dict(zip(map(str, problem.disturbances), found.disturbances.T, strict=True))
        data |= {"switches": found.switches, "disturbances": signals}
    return data


def _by_name(problem: "Problem", box: "Interval") -> dict[str, tuple[float, float]]:
    return dict(
        zip(map(str, problem.states), zip(box.lower.tolist(), box.upper.tolist(), strict=True), strict=True)
    )


def _outward(lower: float, upper: float) -> str:
    return f"[{_rounded(lower, up=False)}, {_rounded(upper, up=True)}]"


def _rounded(value: float, up: bool) -> str:
    """Write seven digits, rounded in the direction that keeps a proved statement true."""
    digits = Context(7, ROUND_CEILING if up else ROUND_FLOOR).plus(Decimal(repr(float(value))))
    return f"{float(digits):.7g}"
