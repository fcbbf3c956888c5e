"""Options of the commands that read and write other people's files."""

import click

from qpu_probe.cli.options import together

force_option = click.option("--force", is_flag=True, help="Replace the output if it exists.")


# These override what is detected in a file of samples.
read_options = together(
    click.option(
        "--format",
        type=click.Choice(["table", "json"]),
        help="How to read a text file of samples.  [default: detected]",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether a table's first row holds labels.  [default: detected]",
    ),
    click.option(
        "--first-column",
        type=click.Choice(["count", "index", "spin"]),
        help="What a table's first column holds.  [default: detected]",
    ),
    click.option(
        "--ignore-column",
        multiple=True,
        metavar="NAME",
        help="Leave a column out; with no header, give its number from 1. May be repeated.",
    ),
)
