from typing import Any

import click

from qpu_probe.cli.file_options import force_option, read_options


@click.command("convert")
@click.argument("samples", metavar="SAMPLES_OR_RUN")
@click.option(
    "--out",
    required=True,
    metavar="FILE|DIR",
    help="A file, or - for standard output. For a run, a folder gets every programming.",
)
@click.option(
    "--out-format",
    type=click.Choice(["sampleset", "histogram", "bare-histogram"]),
    help="What to write.  [default: sampleset for .json and folders, else histogram]",
)
@read_options
@force_option
def command(**options: Any) -> None:
    """Write samples as SampleSet JSON or histogram CSV."""
    from qpu_probe.workflows.convert import convert

    written, out = convert(**options), click.format_filename(options["out"])
    if out not in ("-", "/dev/stdout"):
        click.echo(f"Wrote {out}" if len(written) == 1 else f"Wrote {len(written)} files in {out}")
