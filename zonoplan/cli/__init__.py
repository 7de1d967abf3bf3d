"""The command line. Each command has a module, which imports its heavy dependencies only when it runs."""

from zonoplan.cli.app import main

__all__ = ["main"]
