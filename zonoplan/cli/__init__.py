"""The command line. Each command has a module, which imports its heavy dependencies only when it runs."""

from zonoplan._shadows import refuse_shadows

refuse_shadows(["reachability", "sim"])  # the commands' modules import light parts of these two as they load

from zonoplan.cli.app import main  # noqa: E402

__all__ = ["main"]
