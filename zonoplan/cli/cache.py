"""``zonoplan cache``: shows, fills and prunes the caches of libraries and of machine code."""

import shutil
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from zonoplan._base.errors import InputError
from zonoplan.cli.console import Json, answer, library_named, table


class Action(StrEnum):
    """What to do before the caches are shown."""

    SHOW = "show"
    WARM = "warm"
    PRUNE = "prune"


def cache(
    action: Annotated[
        Action,
        typer.Argument(help="`warm` builds and compiles ahead. `prune` removes what other versions left."),
    ] = Action.SHOW,
    libraries: Annotated[
        list[str] | None,
        typer.Argument(
            help="For `warm`: libraries, recipes, vehicles or shipped names.", show_default="sedan"
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show the caches of libraries and machine code, warm them, or prune them."""
    import numba

    from offline.pipeline.cache import cache_folder, shipped_names, stale_folders
    from zonoplan._base.kernel_cache import kernel_folders

    if libraries and action is not Action.WARM:
        raise InputError(f"`cache {action}` takes no library. Only `cache warm` does.")
    if action is Action.WARM:
        from controller.replanning.preparation import rehearse_all

        for name in libraries or ["sedan"]:
            rehearse_all(library_named(name))
    kernels, folder = dict(kernel_folders(getattr(numba.config, "CACHE_DIR", ""))), cache_folder()
    stale, freed = stale_folders() + [each for each, is_used in kernels.items() if not is_used], 0
    if action is Action.PRUNE:
        freed = _size(stale)
        for each in stale:
            shutil.rmtree(each)
    used = [each for each, is_used in kernels.items() if is_used]
    names = [path.stem for path in sorted(folder.glob("*.zpl"))]
    shipped, compiled = (
        [name for name in names if name in shipped_names()],
        [p for each in used for p in each.rglob("*.nbi")],
    )
    sizes = {
        "library_bytes": _size([folder]),
        "kernel_bytes": _size(used),
        "stale_bytes": _size(stale),
        "freed_bytes": freed,
    }
    rows = [
        ["libraries", ", ".join([*shipped, f"{len(names) - len(shipped)} of vehicle files"])],
        ["compiled kernels", str(len(compiled))],
        *([key.replace("_bytes", " size"), f"{size / 1e6:.1f} MB"] for key, size in sizes.items()),
    ]
    data = {"folder": folder, "libraries": names, "kernels": len(compiled), **sizes}
    answer(data, as_json, table(["folder", str(folder)], rows))


def _size(folders: Iterable[Path]) -> int:
    return sum(path.stat().st_size for folder in folders for path in folder.rglob("*") if path.is_file())
