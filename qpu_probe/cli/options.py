"""Options that several commands share."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]

_TOLERANCES = {
    "gain": (0.1, "Smallest relative gain error that is a fault."),
    "bias": (0.01, "Smallest bias that is a fault, in programmed units."),
    "coupling": (0.01, "Smallest stray coupling or offset that is a fault."),
}

out_folder = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="A new or empty folder for the reads and the report.  [default: under ./runs]",
)


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one, listed in this order."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def long_running(command: Command) -> Command:
    """Add `--jobs` and `--quiet`, and apply them around the command."""

    @click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help="Most threads to use.  [default: all cores]",
    )
    @click.option("--quiet", is_flag=True, help="Show no progress.")
    @wraps(command)
    def bounded(jobs: int | None, quiet: bool, **options: Any) -> Any:
        from rich.console import Console

        from qpu_probe.progress import show_progress
        from qpu_probe.runtime import limit_threads

        with limit_threads(jobs), show_progress(None if quiet else Console(stderr=True)):
            return command(**options)

    return bounded


def tolerance_options(fallback: str | None = None) -> Callable[[Command], Command]:
    """Add the tolerance flags, and pass on those given. `fallback` names other defaults."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_tolerances(**options: Any) -> Any:
            values = {name: options.pop(f"{name}_tolerance") for name in _TOLERANCES}
            given = {name: value for name, value in values.items() if value is not None}
            return command(tolerances=given or None, **options)

        return together(
            *(
                click.option(
                    f"--{name}-tolerance",
                    type=float,
                    metavar="X",
                    help=f"{meaning}  [default: {fallback or usual}]",
                )
                for name, (usual, meaning) in _TOLERANCES.items()
            )
        )(with_tolerances)

    return decorate
