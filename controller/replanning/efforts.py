"""How hard each kind of search tries. T is `Units.time`, which for a passenger car is about a second."""

from controller.search.search import Effort

HORIZON = 20.0
"""In T, of a full search. Longer sees dead ends sooner, and takes longer in proportion."""

FIRST = Effort(width=48, horizon=HORIZON)
"""Gives most first plans."""

WIDER = [
    Effort(width=60, horizon=HORIZON, error_share=0.8, care=0.2),
    Effort(width=70, horizon=HORIZON, error_share=0.5, thorough=True, care=0.1, depth=2),
    Effort(width=130, horizon=HORIZON, error_share=0.4, thorough=True, care=0.3),
    Effort(width=200, horizon=HORIZON, error_share=0.2, thorough=True, care=0.02, depth=7),
    Effort(width=300, horizon=HORIZON, error_share=0.2, thorough=True, care=0.2),
    Effort(width=300, horizon=HORIZON, error_share=0.15, thorough=True, care=0.06, depth=4),
]
"""These follow until one gives a plan that is not doubtful and can be certified.

Comfort and the lane often hide the way to a hard goal, so a narrow search that cares less for them finds more
than a wide one that does. The smoother then restores what comfort there can be.
"""

AMPLE_WIDTH = 200
"""Wider ones are only for a goal that no plan meets yet, and that leaves no time to retry under way."""

_MOST_NODES, _MOST_IF_WIDER = 16_000, 8_000


def affordable(layers: float) -> list[Effort]:
    """Those of `WIDER` whose trees of so many layers stay small enough to wait for."""
    return [
        effort
        for effort in WIDER
        if effort.width * layers <= (_MOST_NODES if effort.width <= AMPLE_WIDTH else _MOST_IF_WIDER)
    ]


REFINING_WIDTH, REFINING_SHARES = 50, (0.45, 0.7, 1.0)
"""Searches near such a result close a near miss, and restore the room for tracking error step by step."""

URGENT = Effort(width=16, horizon=5.0, error_share=0.8, care=0.9)
"""Small, since it runs within one cycle."""

ROUTINE = Effort(width=24, horizon=HORIZON)
"""Extends or updates a good plan, over several cycles."""

RETRIES = [
    Effort(width=50, horizon=HORIZON, error_share=0.8, care=0.7),
    Effort(width=70, horizon=8.0, error_share=0.7, thorough=True, care=0.1),
    Effort(width=110, horizon=7.0, error_share=0.5, thorough=True, care=0.3),
]
"""While the plan is doubtful, these take turns. The wider ones look less far, to limit their work."""
