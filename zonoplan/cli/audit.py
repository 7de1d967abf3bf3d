"""``zonoplan audit``."""

from dataclasses import asdict
from typing import Annotated

import typer

from zonoplan.cli.console import Json, LibraryName, Seed, answer, library_named, progress, table


def audit(
    library: LibraryName,
    trajectories: Annotated[int, typer.Option(min=1, max=10**9, help="Simulate at least this many.")] = 1000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Try to drive the vehicle out of a library's slices, occupancies, limits and edges."""
    from sim.audit import audit as run_audit

    opened = library_named(library)
    with progress("Simulating") as report:
        result = run_audit(opened, trajectories=trajectories, seed=seed, progress=report)
    checks = [
        [check, str(count), f"{result.closest[check]:.1%}" if check in result.closest else ""]
        for check, count in result.failed.items()
    ]
    views = [table(["Check", "Failed", "Most of the margin used"], checks)]
    if result.findings:
        rows = [[finding.check, finding.primitive, finding.what] for finding in result.findings]
        views.append(table(["Check", "Primitive", "Finding"], rows, "\nFindings"))
    verdict = (
        f"\n{'Passed' if result.passed else 'FAILED'}: {result.trajectories:,} trajectories, "
        f"{result.escapes:,} escapes, {result.limit_violations:,} limit violations."
    )
    data = {**vars(result), "findings": [asdict(finding) for finding in result.findings]}
    answer(data, as_json, *views, verdict, success=result.passed)
