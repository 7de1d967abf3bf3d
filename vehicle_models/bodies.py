"""The shapes that a vehicle occupies, and the frames in which they move with it."""

from dataclasses import dataclass

import shapely
import sympy
from sympy import Expr, Symbol

from vehicle_models.form import BodyForm
from vehicle_models.symmetry import check_invariant
from zonoplan._base.errors import InputError
from zonoplan._files.constants import nearest_float
from zonoplan._files.domains import Condition
from zonoplan._files.expressions import Formula, Names, parse
from zonoplan._files.reading import Document, shown, suggestion

MAX_BODIES = 32
"""The planner tests each against all that is near, and the library holds a pivot for each pair."""

Point = tuple[float, float]  # metres ahead, and to the left

_SHAPES = "`along` and `across` (ranges), `size`, `radius` or `polygon`"


@dataclass(frozen=True)
class Body:
    """A rectangle, a polygon or a disc, in a frame that is turned by ``heading @ state`` radians.

    Attributes
    ----------
    along, across
        The rectangle (back, front) × (right, left) in metres: the body itself, or else the box round it.
    polygon
        The corners, if the body is a polygon.
    radius
        Above zero if the body is a disc. Its centre is that of the box.
    pivots
        The way from the vehicle's position to the frame's origin. Each step is the number of an earlier
        body, and a vector in that body's frame.
    """

    along: tuple[float, float]
    across: tuple[float, float]
    heading: tuple[float, ...]
    polygon: tuple[Point, ...] = ()
    radius: float = 0.0
    pivots: tuple[tuple[int, Point], ...] = ()

    @property
    def centre(self) -> Point:
        """The middle of the box, in the body's frame."""
        return sum(self.along) / 2, sum(self.across) / 2


def read_bodies(
    document: Document,
    forms: list[BodyForm],
    names: Names,
    states: tuple[Symbol, ...],
    pose: tuple[Symbol, ...],
) -> tuple[tuple[Body, ...], list[Condition]]:
    """Give the bodies of a file, and what their headings as typed ask of the states."""
    if len(forms) > MAX_BODIES:
        raise document.error(("bodies",), f"there are more than the limit of {MAX_BODIES}. Use a `polygon`.")
    bodies: list[Body] = []
    domain: list[Condition] = []
    for number, form in enumerate(forms):
        with document.at("bodies", number):
            if form.name is not None and form.name in [other.name for other in forms[:number]]:
                raise InputError(f"an earlier body is called {shown(form.name)} too. Choose another name.")
            parent = _parent(form, forms[:number], bodies)
            along, across, polygon = _shape(form)
        if form.heading is None and parent is not None:
            heading = bodies[parent].heading
        else:
            with document.at("bodies", number, "heading"):
                angle = _angle(form.heading, names, states, pose)
                heading = _weights(angle.value, states, pose)
                for condition in angle.domain:
                    check_invariant(condition.argument, pose)
            domain += angle.domain
        pivots = () if parent is None else bodies[parent].pivots
        if parent is not None and form.pivot is not None:
            pivots = (*pivots, (parent, form.pivot))
        bodies.append(Body(along, across, heading, polygon, form.radius or 0.0, pivots))
    return tuple(bodies), domain


def _shape(form: BodyForm) -> tuple[Point, Point, tuple[Point, ...]]:
    """The ranges along and across of the box round a body, and its corners if it is a polygon."""
    if sum(key is not None for key in (form.along or form.across, form.size, form.radius, form.polygon)) != 1:
        raise InputError(f"give exactly one shape: {_SHAPES}.")
    if form.radius is not None:
        corners = [(-form.radius, -form.radius), (form.radius, form.radius)]
    elif form.size is not None:
        corners = [(-form.size[0] / 2, -form.size[1] / 2), (form.size[0] / 2, form.size[1] / 2)]
    elif form.polygon is not None:
        corners = [corner for k, corner in enumerate(form.polygon) if corner != form.polygon[k - 1]]
        if len(corners) < 3 or not shapely.Polygon(corners).is_valid:
            raise InputError("the polygon crosses itself or has no area. List its corners in order.")
    else:
        corners = list(zip(form.along or (0, 0), form.across or (0, 0), strict=True))
    if form.at is not None:
        corners = [(ahead + form.at[0], left + form.at[1]) for ahead, left in corners]
    along, across = ((min(values), max(values)) for values in zip(*corners, strict=True))
    if along[0] == along[1] or across[0] == across[1]:
        raise InputError("a body needs an area. Give `along: [back, front]` and `across: [right, left]`.")
    return along, across, tuple(corners) if form.polygon else ()


def _parent(form: BodyForm, earlier_forms: list[BodyForm], earlier: list[Body]) -> int | None:
    """The number of the body that one hangs on, if it does."""
    if form.pivot is None and form.parent is None:
        return None
    if not earlier:
        raise InputError("the first body hangs on no other. List first a body that has no `pivot`.")
    if form.pivot is not None and form.heading is None:
        raise InputError(
            "a body with a `pivot` needs the `heading` to which it turns, as in `heading: psi + hitch`. "
            "To move a body that does not turn, use `at`."
        )
    if form.parent is None:
        if len({(body.heading, body.pivots) for body in earlier}) > 1:
            raise InputError(
                "the earlier bodies turn differently, so say on which one the `pivot` lies: give that one a "
                "name, as in `name: dolly`, and this one `parent: dolly`."
            )
        return 0
    known = [other.name for other in earlier_forms]
    if form.parent not in known:
        hint = suggestion(form.parent, filter(None, known)) or " Give that body a `name`, and list it first."
        raise InputError(f"the `parent` {shown(form.parent)} is the name of no earlier body.{hint}")
    return known.index(form.parent)


def _angle(text: str | None, names: Names, states: tuple[Symbol, ...], pose: tuple[Symbol, ...]) -> Formula:
    try:
        return Formula(sympy.Add(*pose[2:])) if text is None else parse(text, names)
    except InputError as error:
        raise InputError(f"{error} {_example(states, pose)}") from None


def _weights(angle: Expr, states: tuple[Symbol, ...], pose: tuple[Symbol, ...]) -> tuple[float, ...]:
    """The multiple of each state in a body's heading."""
    weights = [angle.diff(state) for state in states]
    if not all(weight.is_number for weight in weights) or angle.subs(dict.fromkeys(states, 0)) != 0:
        is_fixed = not angle.free_symbols - {*pose}
        remedy = " To turn a body by a fixed angle, give its corners as a `polygon`." * is_fixed
        raise InputError(f"it must be a sum of multiples of states. {_example(states, pose)}{remedy}")
    if any(angle.diff(state) != (state in pose[2:]) * 1 for state in pose):
        rule = f"`{pose[2]}` once, and no position" if pose[2:] else "no position"
        example = _example(states, pose, angle)
        raise InputError(f"the body must move with the vehicle, so its heading holds {rule}. {example}")
    return tuple(nearest_float(weight) or 0.0 for weight in weights)


def _example(states: tuple[Symbol, ...], pose: tuple[Symbol, ...], typed: Expr = sympy.S.Zero) -> str:
    """Show a right heading, with the joint's angle that was typed if there is one."""
    joint = typed.subs(dict.fromkeys(pose, 0)) or Symbol("hitch")
    example = " + ".join(map(str, [*pose[2:], joint])).replace("+ -", "- ")
    meaning = "" if joint.free_symbols <= {*states} else ", where the state `hitch` is a joint's angle"
    return f"It is the body's direction on the map, as in `heading: {example}`{meaning}."
