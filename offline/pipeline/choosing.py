"""Finds the recipe behind a source. For a vehicle without one, it is chosen once and then cached."""

import hashlib
import os
from pathlib import Path

from maneuvers.container import read_container, write_container
from offline.pipeline.cache import cache_folder, shipped_names
from offline.spec.recipe import Recipe
from offline.tuning.choice import choose
from vehicle_models import Vehicle
from zonoplan._base.errors import InputError
from zonoplan._files.reading import Document


def recipe_of(source: Recipe | Vehicle | str | os.PathLike[str]) -> Recipe:
    """Read or choose the recipe."""
    if isinstance(source, Recipe):
        return source
    if not isinstance(source, Vehicle):
        if source in shipped_names() or not Path(source).is_file():
            return Recipe.load(source)
        data = Document.read(Path(source)).data
        if not (isinstance(data, dict) and "dynamics" in data):
            return Recipe.load(source)
        source = Vehicle.load(source)
    file = cache_folder() / f"{hashlib.sha256(source.definition.encode()).hexdigest()[:32]}.choice"
    try:
        keys, _ = read_container(file)
    except InputError:  # missing or damaged
        write_container(file, keys := choose(source), {})
    return Recipe.define(source, **keys)
