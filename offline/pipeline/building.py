"""From a recipe to a library."""

import logging
import os
from dataclasses import dataclass

from maneuvers.library import Library
from maneuvers.primitive import Primitive
from offline.pipeline.automaton import assemble
from offline.pipeline.cache import Progress
from offline.pipeline.choosing import recipe_of
from offline.pipeline.proving import Workers
from offline.pipeline.weak_points import warnings_of
from offline.spec.recipe import Recipe
from offline.synthesis.attempts import Refusal
from offline.tuning.choice import Choice
from vehicle_models import Vehicle
from zonoplan._base.errors import InputError


@dataclass(frozen=True, eq=False)
class Build:
    """A library, and what its builder should know.

    Attributes
    ----------
    library
        The proved primitives, joined.
    refusals
        The primitives that could not be proved, with their causes. They are not in the library.
    warnings
        Weak points of the automaton, such as a primitive with no way to rest.
    reused
        How many results came from the cache.
    choice
        For a vehicle without a recipe: the one that was chosen, what it covers and what it leaves out.
    """

    library: Library
    refusals: tuple[Refusal, ...]
    warnings: tuple[str, ...]
    reused: int
    choice: Choice | None = None


class NothingProved(InputError):
    """Every primitive of a recipe was refused, so there is no library."""

    def __init__(self, name: str, refusals: tuple[Refusal, ...]) -> None:
        first = f" The first, {refusals[0].name}: {refusals[0].cause}" if refusals else ""
        super().__init__(f"{name}: none of its {len(refusals)} primitives could be proved.{first}")
        self.refusals = refusals


def build(
    recipe: Recipe | Vehicle | str | os.PathLike[str],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Build:
    """Prove a recipe's primitives and join them into a library, which is the same for any number of workers.

    Parameters
    ----------
    recipe
        A recipe or a vehicle, the file of either, or the name of a shipped vehicle. For a vehicle alone,
        a recipe is chosen.
    jobs, scheduler
        The number of local processes (by default one per core), or the address of a Dask scheduler.
    progress
        Called with the number of finished primitives and their total.
    """
    workers = Workers(jobs, scheduler, progress)
    recipe, choice = recipe_of(recipe, workers)
    results = workers.prove(recipe.tasks())
    primitives = [result for result in results if isinstance(result, Primitive)]
    refusals = tuple(result for result in results if isinstance(result, Refusal))
    if not primitives:
        raise NothingProved(recipe.name, refusals)
    library = assemble(recipe, primitives)
    return Build(
        library=library,
        refusals=refusals,
        warnings=tuple(warnings_of(library)),
        reused=workers.reused(recipe.tasks()),
        choice=choice,
    )


def log_faults(result: Build, most: int = 10) -> None:
    """Log what a chosen recipe leaves out, and at `most` so many each of the refusals and the warnings."""
    for remark in result.choice.remarks() if result.choice else ():
        logging.getLogger(__name__).info(remark)
    refused = [f"{refusal.name} is left out: {refusal.cause}" for refusal in result.refusals]
    for lines in (refused, result.warnings):
        for line in lines[:most]:
            logging.getLogger(__name__).warning(line)
        if len(lines) > most:
            logging.getLogger(__name__).warning(
                "%d more like it. `build --json` lists all.", len(lines) - most
            )
