"""``zonoplan run`` and ``zonoplan demo``: one closed-loop run."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sim.scenario.conditions import Conditions, Disturbance, Predict
from sim.scenario.faults import NOTATION, Kind
from zonoplan._base.errors import InputError
from zonoplan.cli.console import Json, Seed, answer, check_output, library_named, say, table

LibraryName = Annotated[
    str | None,
    typer.Option(
        "--library",
        metavar="LIBRARY",
        help="A library file, a recipe, or a shipped vehicle's name.",
        show_default="the scenario's, or sedan",
    ),
]
Disturbances = Annotated[Disturbance, typer.Option(help="How disturbances and sensor noise behave.")]
Prediction = Annotated[
    Predict, typer.Option(help="With `legal`, the planner is told only where the others are now.")
]
Rules = Annotated[
    bool, typer.Option("--rules/--no-rules", help="Obey lights, stop signs, speed limits and solid lines.")
]
WholeSets = Annotated[
    bool,
    typer.Option("--whole-sets", help="Plan without slicing by the state, as a classical automaton does."),
]
Latency = Annotated[
    str,
    typer.Option(metavar="SECONDS|measured", help="Delay of each cycle's plan, while the vehicle moves on."),
]
Drop = Annotated[float, typer.Option(min=0, max=1, help="Probability that a cycle after the first is lost.")]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="FAULT",
        help=f"Inject {NOTATION}, as in wild:y@2.5=3. The seed draws what is left out. Repeatable. "
        f"Kinds: {', '.join(Kind)}.",
    ),
]
Recover = Annotated[bool, typer.Option("--recover", help="Regain certification after a fault, and drive on.")]
Picture = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw the run: PNG, SVG, PDF or animated GIF.")
]
Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Write an HTML page that replays the run.")]


def run(
    scenario: Annotated[str, typer.Argument(help="A YAML or CommonRoad file, or a shipped scenario's name.")],
    library: LibraryName = None,
    problem: Annotated[
        int | None, typer.Option(metavar="ID", help="CommonRoad planning problem.", show_default="the first")
    ] = None,
    seed: Seed = 0,
    disturbance: Disturbances = Disturbance.RANDOM,
    whole_sets: WholeSets = False,
    latency: Latency = "0",
    drop: Drop = 0.0,
    deadline: Annotated[
        float | None, typer.Option(min=1e-6, metavar="SECONDS", help="Wall-clock limit of each later cycle.")
    ] = None,
    overload: Annotated[
        float, typer.Option(min=0, max=100, help="Factor on the disturbances. Above 1 it tests the monitor.")
    ] = 1.0,
    faults: Faults = None,
    recover: Recover = False,
    solution: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write what was driven as a CommonRoad solution.")
    ] = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every sample as CSV.")] = None,
    plot: Picture = None,
    report: Report = None,
    as_json: Json = False,
    predict: Prediction = Predict.GIVEN,
    rules: Rules = True,
) -> None:
    """Drive one scenario in closed loop."""
    import sim
    from sim.loop.sweep import is_flawless
    from sim.output.solution import write_solution
    from sim.output.tables import write_trace

    _check_outputs(Path(scenario), [solution, trace, plot, report])
    check_output(plot, ".png", ".svg", ".pdf", ".gif")
    conditions = Conditions(
        seed=seed,
        disturbance=disturbance,
        whole_sets=whole_sets,
        latency=parse_latency(latency),
        dropped=drop,
        deadline=deadline,
        overload=overload,
        faults=faults or (),
        recover=recover,
        predict=predict,
        rules=rules,
    )
    task = sim.load_scenario(scenario, problem)
    if solution is not None and task.benchmark is None:
        raise InputError(f"{scenario}: --solution is for CommonRoad files. Use --trace for this scenario.")
    result = sim.simulate(task, library_named(library or task.library), conditions)

    if solution is not None and result.outcome != sim.Outcome.NO_PLAN:
        write_solution(result, solution)
    if trace is not None:
        write_trace(result, trace)
    if plot is not None:
        sim.plot_run(result, plot)
        say(f"The picture is in {plot}.")
    if report is not None:
        sim.write_report(result, report)
        say(f"The report is in {report}.")
    figures = sim.summary(result)
    if missed := len(conditions.faults) - len(result.faults):
        say(f"Warning: {missed} of the faults never struck, since the run ended first.")
    headline = f"{task.name}: {result.outcome} ({result.ending.cause})"
    answer(figures, as_json, headline, _table(figures), success=is_flawless(figures))


def demo(
    plot: Picture = Path("demo.png"), report: Report = None, seed: Seed = 0, as_json: Json = False
) -> None:
    """Drive the sedan through traffic and a turn, and draw it."""
    from sim.scenario.scenario_file import shipped_file

    run(str(shipped_file("demo")), seed=seed, plot=plot, report=report, as_json=as_json)


def parse_latency(latency: str) -> float | Literal["measured"]:
    """Read the value of ``--latency``."""
    if latency == "measured":
        return "measured"
    try:
        return float(latency)
    except ValueError:
        raise InputError("--latency takes seconds, such as 0.05, or `measured`.") from None


def _check_outputs(scenario: Path, outputs: list[Path | None]) -> None:
    taken = [scenario.resolve()]
    for path in filter(None, outputs):
        check_output(path)
        if path.resolve() in taken:
            raise InputError(f"{path}: this is the scenario, or another output. Give it a name of its own.")
        taken.append(path.resolve())


def _table(figures: dict[str, Any]) -> Any:
    def formatted(key: str, form: str) -> str:
        return "none" if figures[key] is None else form.format(figures[key])

    rows = [
        ["driven", f"{figures['distance']:.1f} m in {figures['duration']:.2f} s"],
        ["tube escapes", formatted("tube_escapes", "{}")],
        ["limit violations", formatted("limit_violations", "{}")],
        ["map preparation", formatted("preparation_ms", "{:.1f} ms")],
        ["first plan", formatted("first_plan_ms", "{:.1f} ms")],
        [
            "later cycles",
            formatted("cycle_ms", "median {0[median]:.2f} ms, p99 {0[p99]:.2f}, worst {0[max]:.2f}"),
        ],
        ["certificates that end at rest", formatted("rest_share", "{:.0%}")],
        ["RMS jerk", formatted("rms_jerk", "{:.2f} m/s³")],
        ["RMS lateral acceleration", formatted("rms_lateral_acceleration", "{:.2f} m/s²")],
    ]
    broken = [f"{count} {rule}" for rule, count in figures["rule_breaches"].items() if count]
    rows.append(["breaches of traffic rules", ", ".join(broken).replace("_", " ") or "none"])
    if figures["faults"] or any(figures["fallbacks"].values()):
        fallbacks = ", ".join(f"{count} {rung}" for rung, count in figures["fallbacks"].items() if count)
        rows += [
            ["faults", " ".join(figures["faults"]) or "none"],
            ["periods of fallback", fallbacks or "none"],
            ["recoveries", formatted("recoveries", "{}")],
            ["limit violations, uncertified", formatted("uncertified_limit_violations", "{}")],
            ["brake set at speed", formatted("brakes_at_speed", "{}")],
            ["speed at contact", formatted("contact_speed", "{:.2f} m/s")],
        ]
    return table(["vehicle", figures["library"]], rows)
