"""Options of the commands that collect reads. Each is passed on under its Python name."""

import json
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from qpu_probe.cli.options import Command


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _parse_parameters(
    context: click.Context, option: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any]:
    parameters = {}
    for pair in pairs:
        name, _, text = pair.partition("=")
        if name in parameters:
            raise click.BadParameter(f"{name} is given twice.")
        try:
            parameters[name] = json.loads(text.lower() if text in ("True", "False") else text)
        except (ValueError, RecursionError):
            raise click.BadParameter(
                f"{pair!r} is not NAME=VALUE with a JSON value, such as readout_thermalization=100."
            ) from None
    return parameters


def region_options(default: str) -> Callable[[Command], Command]:
    return _together(
        click.option(
            "--region",
            default=default,
            show_default=True,
            metavar="REGION",
            help="worst-qubits, best-qubits, all, cells:2-4,5-7, around:QUBIT or qubits:0,4,8-15.",
        ),
        click.option(
            "--size", type=int, metavar="QUBITS", help="Qubits in the region.  [default: about 64]"
        ),
        click.option(
            "--from",
            "from_",
            type=click.Path(path_type=Path),
            metavar="DIR",
            help="Take worst-qubits from what this earlier run measured.",
        ),
    )


profile_option = click.option("--profile", metavar="NAME", help="Profile in Ocean's configuration.")

spending_options = _together(
    click.option(
        "--max-qpu-seconds", type=float, metavar="S", help="Cap on the whole run's QPU time."
    ),
    click.option("--yes", "-y", is_flag=True, help="Spend QPU time without asking."),
    click.option("--dry-run", is_flag=True, help="Show the cost, and send nothing."),
)

_source_options = _together(
    click.option(
        "--seed", type=int, metavar="N", help="Seed of the run.  [default: drawn and recorded]"
    ),
    click.option(
        "--backend",
        type=click.Choice(["auto", "qpu", "simulator"]),
        default="auto",
        show_default=True,
        help="auto is the QPU if Ocean has a token, and otherwise the simulator.",
    ),
    click.option(
        "--topology",
        type=click.Choice(["chimera", "pegasus", "zephyr"]),
        help="Kind of chip.  [default: the largest QPU; pegasus on the simulator]",
    ),
    click.option("--solver", metavar="NAME", help="Leap solver."),
    profile_option,
    click.option("--annealing-time", type=float, metavar="US", help="In microseconds."),
    click.option(
        "--parameter",
        "parameters",
        multiple=True,
        callback=_parse_parameters,
        metavar="NAME=JSON",
        help="Any other solver parameter, such as anneal_schedule, readout_thermalization or "
        "flux_drift_compensation. May be repeated.",
    ),
    click.option(
        "--chip", type=click.Path(path_type=Path), metavar="FILE", help="Simulate this graph."
    ),
    click.option("--beta", type=float, metavar="B", help="Simulator's true inverse temperature."),
    click.option(
        "--flaws",
        metavar="default|healthy|ideal|FILE.toml",
        help="Simulator's flaws.  [default: default]",
    ),
    click.option("--healthy", is_flag=True, help="Short for --flaws healthy."),
    spending_options,
)


def backend_options(command: Command) -> Command:
    """Add the seed, the back end, solver parameters and the spending options."""

    @wraps(command)
    def with_flaws(healthy: bool, flaws: str | None, **options: Any) -> Any:
        if healthy and flaws not in (None, "healthy"):
            raise click.UsageError("--healthy contradicts --flaws; give one.")
        return command(flaws="healthy" if healthy else flaws, **options)

    return _source_options(with_flaws)
