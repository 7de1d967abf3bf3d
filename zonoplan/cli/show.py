"""``zonoplan show``."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Table

from zonoplan.cli.console import (
    PICTURES,
    Json,
    LibraryName,
    Plot,
    answer,
    check_output,
    library_named,
    progress,
    save,
    table,
)

if TYPE_CHECKING:
    from maneuvers.library import Library
    from sim.audit.coverage import Coverage
    from vehicle_models import Body

_WAYS_TO_REST = {"hover": "hovering", "always": "it stops at once, whenever it is told to"}
_MOST_ROWS = 10  # states without a way to rest that the table lists; --json lists all


def show(
    library: LibraryName,
    plot: Plot = None,
    primitives: Annotated[bool, typer.Option("--primitives", help="List every primitive too.")] = False,
    as_json: Json = False,
) -> None:
    """Tell what a library holds and assumes, which states it covers, and which have a way to rest."""
    from sim.audit.coverage import coverage, coverage_figure

    check_output(plot, *PICTURES)
    opened = library_named(library)
    data = {"vehicle": opened.platform.name, "assumes": _assumptions(opened), **_contents(opened)}
    with progress("Looking for ways to rest") as report:
        found = coverage(opened, report)
    data["coverage"] = _coverage(found)
    if plot:
        save(coverage_figure(found, opened.platform.name), plot)
    views = [_assumptions_view(data), _contents_view(data), _coverage_view(data["coverage"])]
    if primitives:
        data["cells"] = {
            name: dict(zip(opened.factors, opened[name].cell.tolist(), strict=True)) for name in opened.names
        }
        rows = [[name, *map(_range, cell.values())] for name, cell in data["cells"].items()]
        views.append(table(["Primitive", *opened.factors], rows, "\nPrimitives"))
    answer(data, as_json, *views)


def _assumptions(library: "Library") -> dict[str, Any]:
    from vehicle_models import Vehicle
    from zonoplan._files.expressions import written

    platform = library.platform
    vehicle = Vehicle.from_json(platform.definition)
    _, owners = platform.rectangles
    rest = None if platform.rest is None else dict(zip(platform.states, platform.rest.tolist(), strict=True))
    return {
        "dynamics": dict(zip(platform.states, map(written, vehicle.dynamics), strict=True)),
        "period": platform.period,
        "delay": platform.delay * platform.period,
        "sensor_delay": platform.sensor_delay * platform.period,
        "disturbances": dict(
            zip(map(str, vehicle.disturbances), vehicle.disturbance_bounds.tolist(), strict=True)
        ),
        "noise": dict(zip(platform.states, platform.noise.tolist(), strict=True)),
        "limits": list(dict.fromkeys(limit.text for limit in vehicle.limits)),
        "bodies": [_body(body, int((owners == number).sum())) for number, body in enumerate(vehicle.bodies)],
        "rest": "hover"
        if rest is None
        else {name: ends for name, ends in rest.items() if ends[1] < float("inf")} or "always",
    }


def _body(body: "Body", rectangles: int) -> dict[str, Any]:
    about: dict[str, Any] = {"along": list(body.along), "across": list(body.across)}
    if body.polygon:
        about |= {"polygon": list(map(list, body.polygon)), "rectangles": rectangles}
    if body.radius:
        about |= {"radius": body.radius, "rectangles": rectangles}
    if body.pivots:
        about |= {"parent": body.pivots[-1][0], "pivot": list(body.pivots[-1][1])}
    return about


def _body_view(body: dict[str, Any]) -> str:
    text = f"{_range(body['along'])} × {_range(body['across'])}"
    if "rectangles" in body:
        kind = "a disc" if "radius" in body else f"a polygon of {len(body['polygon'])} corners"
        text = f"{kind} in {text}, as {body['rectangles']} rectangle{'s' * (body['rectangles'] > 1)}"
    if "pivot" in body:
        text += ", from a pivot at ({:.4g}, {:.4g}) on body {}".format(*body["pivot"], body["parent"])
    return text


def _contents(library: "Library") -> dict[str, Any]:
    durations = library.stack.steps * library.platform.period
    return {
        "primitives": len(library),
        "edges": len(library.edges.targets),
        "edges_always": int(library.edges.always.sum()),
        "duration": [float(durations.min()), float(durations.max())],
        "factors": {
            name: [ends.min(), ends.max()]
            for name, ends in zip(library.factors, library.stack.cell.swapaxes(0, 1), strict=True)
        },
        "degree": int(library.exponents.sum(axis=1).max()),
        "terms": len(library.exponents),
        "bytes": sum(array.nbytes for array in library.stack),
    }


def _coverage(found: "Coverage") -> dict[str, Any]:
    return {
        "cells": len(found.cells),
        "ranges": found.ranges(),
        "probes": len(found.probes),
        "probes_with_way_to_rest": int(found.rests.sum()),
        "no_way_to_rest": [
            dict(zip(found.names, probe, strict=True)) for probe in found.probes[~found.rests].tolist()
        ],
    }


def _assumptions_view(data: dict[str, Any]) -> Table:
    assumes = data["assumes"]
    noise = {name: (-bound, bound) for name, bound in assumes["noise"].items() if bound}
    way = assumes["rest"]
    rest = _WAYS_TO_REST[way] if isinstance(way, str) else f"a brake holds while {_ranges(way)}"
    rows = [
        ["Dynamics", "\n".join(f"{state}' = {rate}" for state, rate in assumes["dynamics"].items())],
        ["Control period", f"{assumes['period']:g} s"],
        ["Delay", f"{assumes['delay']:g} s of the inputs, {assumes['sensor_delay']:g} s of the sensors"],
        ["Disturbances", _ranges(assumes["disturbances"])],
        ["Measurement error", _ranges(noise)],
        ["Limits", "\n".join(assumes["limits"])],
        ["Bodies", "\n".join(map(_body_view, assumes["bodies"]))],
        ["Rest", rest],
    ]
    return table(["Assumes of", data["vehicle"]], rows)


def _contents_view(data: dict[str, Any]) -> Table:
    rows = [
        ["Primitives", f"{data['primitives']}, lasting {_range(data['duration'])} s"],
        ["Edges", f"{data['edges']}, of which {data['edges_always']} hold for every slice"],
        ["Factors", _ranges(data["factors"])],
        [
            "Polynomials",
            f"degree {data['degree']}, {data['terms']} terms, {data['bytes'] / 1e6:.1f} MB in all",
        ],
    ]
    return table(["\nHolds", ""], rows)


def _coverage_view(found: dict[str, Any]) -> Table:
    rows = [[name, " and ".join(map(_range, stretches))] for name, stretches in found["ranges"].items()]
    verified = (
        f"{found['probes_with_way_to_rest']} of {found['probes']} states tried in {found['cells']} cells"
    )
    rows.append(["Way to rest", f"verified from {verified}"])
    if stuck := found["no_way_to_rest"]:
        states = [", ".join(f"{name} = {value:.4g}" for name, value in state.items()) for state in stuck]
        more = [f"and {len(states) - _MOST_ROWS} more"] if len(states) > _MOST_ROWS else []
        rows.append(["None from", "\n".join(states[:_MOST_ROWS] + more)])
    return table(["\nCovers", ""], rows)


def _range(ends: Iterable[float]) -> str:
    lower, upper = ends
    if lower == upper:
        return f"{upper:.4g}"
    return f"±{upper:.4g}" if lower == -upper else f"[{lower:.4g}, {upper:.4g}]"


def _ranges(named: dict[str, Any]) -> str:
    return ", ".join(f"{name} {_range(ends)}" for name, ends in named.items()) or "none"
