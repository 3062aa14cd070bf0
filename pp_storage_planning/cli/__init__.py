"""The `pp-storage-plan` command."""

from pp_storage_planning.cli.command import main

__all__ = ["main"]
