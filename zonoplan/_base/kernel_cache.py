"""Where a module's machine code is kept.

Numba notices a change in a kernel's own file only, and would keep stale copies of its callees and of the
constants that it imports. So each module gets a folder that is named after its source and that of every
module of ours that it imports, directly or not.
"""

import ast
import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import platformdirs

PACKAGES = ("reachability", "vehicle_models", "maneuvers", "offline", "controller", "sim", "zonoplan")

_DIGITS = 12  # of a digest
_SUFFIXES = (".nbi", ".nbc", ".lock")  # of all that a folder of ours holds


@cache
def cache_folder(source: Path, chosen: str) -> Path | None:
    """The first writable place: under the `chosen` folder, beside the source, or in the user's cache."""
    if not source.is_file():
        return None
    name = f"{source.stem}-{source_digest(source)}"
    beside = source.parent / "__pycache__"
    for root in [*([Path(chosen)] if chosen else []), beside, user_folder()]:
        if _is_writable(root / name):
            if root == beside:  # only this install writes there, so no other needs the older folders
                for stale in set(root.glob(f"{source.stem}-*")) - {root / name}:
                    shutil.rmtree(stale, ignore_errors=True)
            return root / name
    return None


def user_folder() -> Path:
    """Where the kernels of a read-only install are kept."""
    return platformdirs.user_cache_path("zonoplan") / "kernels"


def kernel_folders(chosen: str) -> Iterator[tuple[Path, bool]]:
    """Every folder of machine code in the three places, and whether this version of the code uses it."""
    sources = [path for package in PACKAGES for path in (_place_of(package) or Path()).rglob("*.py")]
    current = {f"{source.stem}-{source_digest(source)}" for source in sources}
    roots = {
        *([Path(chosen)] if chosen else []),
        user_folder(),
        *(each.parent / "__pycache__" for each in sources),
    }
    for folder in sorted(folder for root in roots for folder in root.glob("*-" + "[0-9a-f]" * _DIGITS)):
        if folder.is_dir() and all(each.is_dir() or each.suffix in _SUFFIXES for each in folder.rglob("*")):
            yield folder, folder.name in current


def source_digest(source: Path) -> str:
    """A digest of a file and of all that it imports from our packages."""
    digests, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path not in digests:
            digests[path], imported = _read(path)
            waiting += imported
    return hashlib.sha256(b"".join(digests.values())).hexdigest()[:_DIGITS]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of ours that it imports."""
    text, imported = source.read_bytes(), []
    for statement in _imports(ast.parse(text, source)):
        if isinstance(statement, ast.Import):
            places = [_place_of(alias.name) for alias in statement.names]
            imported += [_required(place, source) for place in places if place is not None]
            continue
        module = statement.module or ""
        place = (
            source.parents[statement.level - 1].joinpath(*module.split("."))
            if statement.level
            else _place_of(module)
        )
        if place is not None:  # each name is a module of its own, or else is defined in that one
            imported += [
                _file_at(place / alias.name) or _required(place, source) for alias in statement.names
            ]
    return hashlib.sha256(text).digest(), list(dict.fromkeys(imported))


def _imports(node: ast.AST) -> Iterator[ast.Import | ast.ImportFrom]:
    """The import statements outside functions, which are all that a kernel can see."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not isinstance(child, ast.FunctionDef | ast.expr):
            yield from _imports(child)


def _place_of(module: str) -> Path | None:
    """The path of a module of ours, without a suffix. None for others' modules."""
    package, *parts = module.split(".")
    if package not in PACKAGES:
        return None
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ImportError(f"the package {package} is missing; install zonoplan again")
    return Path(spec.origin).parent.joinpath(*parts)


def _file_at(place: Path) -> Path | None:
    return next((path for path in (place / "__init__.py", Path(f"{place}.py")) if path.is_file()), None)


def _required(place: Path, importer: Path) -> Path:
    path = _file_at(place)
    if path is None:
        raise ImportError(f"{importer} imports {place}, which has no source to key its machine code by")
    return path
