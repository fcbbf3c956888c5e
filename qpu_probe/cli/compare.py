"""`qpu-probe compare`."""

import sys
from pathlib import Path

import click

from qpu_probe.cli.options import long_running, tolerance_options
from qpu_probe.cli.report import figures_option, finish

ALARM_STATUS = 3

# For each condition, the counts under "latest" that set it off.
_CONDITIONS = {
    "new": ("new",),
    "lost": ("lost",),
    "change": ("changes", "lost", "regained"),
    "fault": ("findings",),
}


@click.command("compare")
@click.argument("directories", metavar="DIR DIR...", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--fail-on",
    type=click.Choice(list(_CONDITIONS)),
    multiple=True,
    help=f"Exit with status {ALARM_STATUS} if the last run has a new fault, a lost qubit or "
    "coupler, any change from the run before it, or any finding at all. May be repeated.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Also write a page, JSON and CSV files here, replacing an earlier comparison.",
)
@figures_option
@tolerance_options("the last run's")
@long_running
def command(
    directories: tuple[Path, ...],
    fail_on: tuple[str, ...],
    out: Path | None,
    figures: tuple[str, ...],
    tolerances: dict[str, float] | None,
) -> None:
    """Show what changed between runs of one chip, given oldest first."""
    if len(directories) < 2:
        raise click.UsageError("Give two or more run folders.")
    if figures and out is None:
        raise click.UsageError("--figures needs a folder; give --out.")
    from qpu_probe.workflows.compare import compare

    result = compare(*directories, tolerances=tolerances, out=out)
    finish(result, figures)
    counts = result.data["latest"]
    if any(counts[name] for condition in fail_on for name in _CONDITIONS[condition]):
        sys.exit(ALARM_STATUS)
