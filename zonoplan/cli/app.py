"""Puts the commands together, and turns errors into messages and exit statuses."""

import io
import logging
import sys
from collections.abc import Callable
from importlib import metadata
from typing import Annotated, NoReturn

import typer

from zonoplan._base.errors import InputError
from zonoplan._shadows import DEPENDENCIES, needed_by, refuse_shadows
from zonoplan.cli.audit import audit
from zonoplan.cli.build import build
from zonoplan.cli.cache import cache
from zonoplan.cli.console import Messages, print_json, say
from zonoplan.cli.fit import fit
from zonoplan.cli.problems import falsify, reach, safe_box
from zonoplan.cli.recipe import recipe
from zonoplan.cli.run import demo, run
from zonoplan.cli.show import show
from zonoplan.cli.sweep import sweep

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
COMMANDS: list[Callable[..., None]] = [
    demo,
    run,
    sweep,
    build,
    recipe,
    show,
    audit,
    fit,
    reach,
    falsify,
    safe_box,
    cache,
]
for command in COMMANDS:
    app.command()(command)

# The highest package that each command uses. The commands that are not listed use all packages.
_PACKAGE_OF = {
    "build": "offline",
    "recipe": "offline",
    "fit": "offline",
    "reach": "reachability",
    "falsify": "reachability",
    "safe-box": "reachability",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"zonoplan {metadata.version('zonoplan')}")
        raise typer.Exit


@app.callback()
def _zonoplan(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Motion planning with a safety proof, and reachability analysis of any ODE.

    Exit status: 0 for success, 1 for a negative answer, 2 for bad input.
    """
    package = _PACKAGE_OF.get(context.invoked_subcommand or "")
    refuse_shadows(DEPENDENCIES if package is None else needed_by(package))


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a state named θ on a legacy terminal
    for package in [*DEPENDENCIES, "zonoplan"]:
        logging.getLogger(package).handlers = [Messages()]
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        app(arguments, prog_name="zonoplan")
    except InputError as error:
        _fail(str(error), arguments)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), arguments)


def _fail(message: str, arguments: list[str]) -> NoReturn:
    say(f"Error: {message}")
    if "--json" in arguments:
        print_json({"error": message})
    sys.exit(2)
