"""Finds the recipe behind a source. For a vehicle without one, it is chosen once and then cached."""

import hashlib
import json
import logging
import os
from dataclasses import asdict
from pathlib import Path

from maneuvers.container import read_container, write_container
from offline.pipeline.cache import cache_folder, is_vehicle_file, shipped_names
from offline.pipeline.proving import Workers
from offline.spec.recipe import Recipe
from offline.spec.task import Impossible
from offline.tuning.choice import Choice, choose
from vehicle_models import Vehicle
from zonoplan._base.errors import InputError


def recipe_of(
    source: Recipe | Vehicle | str | os.PathLike[str], workers: Workers
) -> tuple[Recipe, Choice | None]:
    """Read the recipe, or else choose it and give the choice too."""
    if isinstance(source, Recipe):
        return source, None
    if isinstance(source, Vehicle):
        vehicle, name = source, source.name
    elif source in shipped_names() or not is_vehicle_file(Path(source)):
        return Recipe.load(source), None
    else:
        vehicle, name = Vehicle.load(source), os.fspath(source)
    choice = choice_for(vehicle, name, workers)
    return Recipe.define(vehicle, **choice.keys), choice


def choice_for(vehicle: Vehicle, name: str, workers: Workers) -> Choice:
    """Choose a vehicle's recipe, or take it from the cache. An error calls the vehicle by this `name`."""
    file = cache_folder() / f"{hashlib.sha256(vehicle.definition.encode()).hexdigest()[:32]}.choice"
    try:
        return Choice(**json.loads(read_container(file)[0]["choice"]))
    except InputError:  # missing or damaged
        pass
    log = logging.getLogger(__name__)
    log.info("Choosing a recipe for `%s`. This happens once.", vehicle.name)
    try:
        choice = choose(vehicle, workers.prove)
    except Impossible as error:
        raise InputError(f"{name}: no recipe was found for this vehicle: {error}") from None
    write_container(file, {"choice": json.dumps(asdict(choice))}, {})  # as text, which keeps the keys' order
    return choice
