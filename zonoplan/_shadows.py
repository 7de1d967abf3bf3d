"""Finds a user's file or folder that Python would import in place of one of our top-level packages.

Our packages have plain names, such as `sim`, and Python looks in the script's folder first. The import would
run the user's file, and then fail with a message that does not point to it.
"""

import os
import sys
from collections.abc import Iterable
from importlib.util import find_spec

DEPENDENCIES: dict[str, tuple[str, ...]] = {
    "reachability": (),
    "vehicle_models": (),
    "maneuvers": ("reachability",),
    "controller": ("maneuvers", "reachability"),
    "offline": ("maneuvers", "reachability", "vehicle_models"),
    "sim": ("controller", "maneuvers", "reachability", "vehicle_models"),
}
"""For each package, the others that it imports, directly or not, on loading or inside a function."""

# Our packages lie beside `zonoplan`: in site-packages, or in the checkout of an editable install.
_INSTALL_FOLDER = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def needed_by(package: str) -> tuple[str, ...]:
    """A package and its dependencies. A module of `zonoplan` itself needs none of them."""
    return (package, *DEPENDENCIES[package]) if package in DEPENDENCIES else ()


def refuse_shadows(packages: Iterable[str]) -> None:
    """Raise an ImportError that names whatever hides any of these packages. Nothing is imported."""
    shadows = {package: place for package in packages if (place := _shadow_of(package)) is not None}
    if shadows:
        package, place = next(iter(shadows.items()))
        faults = [_fault(*shadow) for shadow in shadows.items()]
        if any(name in sys.modules for name in shadows):
            faults.append("Then restart Python, which has imported it already.")
        raise ImportError("\n".join(faults), name=package, path=place)


def _fault(package: str, place: str) -> str:
    other_name = f"my_{package}.py" if place.endswith(".py") else f"my_{package}"
    return (
        f"{place} shadows zonoplan's package `{package}`. "
        f"Rename it, say to {other_name}, or move it off Python's import path."
    )


def _shadow_of(package: str) -> str | None:
    """The file or folder that ``import package`` gives, unless that is ours or there is none."""
    if (module := sys.modules.get(package)) is not None:
        file, folders = getattr(module, "__file__", None), getattr(module, "__path__", None)
    elif (spec := find_spec(package)) is not None:
        file, folders = spec.origin, spec.submodule_search_locations
    else:
        return None  # the import itself reports a missing package
    if file is None:
        # A folder without __init__.py loses to a package on sys.path, but wins over an editable install
        # that is found by an import hook.
        return next(iter(folders or ()), f"sys.modules[{package!r}]")
    if os.path.dirname(os.path.realpath(file)) == os.path.realpath(os.path.join(_INSTALL_FOLDER, package)):
        return None
    return os.path.dirname(file) if folders else file
