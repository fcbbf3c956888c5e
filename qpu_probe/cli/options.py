"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]

out_folder = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the reads and the report.  [default: under ./runs]",
)


def long_running(command: Command) -> Command:
    """Add `--jobs` and `--quiet`, and apply them around the command."""

    @click.option("--jobs", type=click.IntRange(1), metavar="N", help="Use at most N threads.")
    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(command)
    def bounded(jobs: int | None, quiet: bool, **options: Any) -> Any:
        from rich.console import Console

        from qpu_probe.progress import show_progress
        from qpu_probe.runtime import limit_threads

        with limit_threads(jobs), show_progress(None if quiet else Console(stderr=True)):
            return command(**options)

    return bounded


def tolerance_options(command: Command) -> Command:
    """Add the three tolerance flags, passed on as `tolerances`: None if none was given."""

    def flag(name: str, meaning: str) -> Command:
        return click.option(f"--{name}-tolerance", type=float, metavar="X", help=meaning)

    @flag("gain", "Smallest relative gain error that is a fault.  [default: 0.1]")
    @flag("bias", "Smallest bias that is a fault, in programmed units.  [default: 0.01]")
    @flag("coupling", "Smallest stray coupling or offset that is a fault.  [default: 0.01]")
    @wraps(command)
    def with_tolerances(**options: Any) -> Any:
        from qpu_probe.diagnosis.results import Tolerances

        values = {name: options.pop(f"{name}_tolerance") for name in ("gain", "bias", "coupling")}
        given = {name: value for name, value in values.items() if value is not None}
        return command(tolerances=Tolerances(**given) if given else None, **options)

    return with_tolerances
