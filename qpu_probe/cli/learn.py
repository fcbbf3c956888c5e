from typing import TYPE_CHECKING, Any

import click

from qpu_probe.cli.file_options import force_option, read_options
from qpu_probe.cli.options import long_running

if TYPE_CHECKING:
    from qpu_probe.model import IsingModel

_STRONGEST_SHOWN = 15


def _number_or_word(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return str(text).lower()


@click.command("learn")
@click.argument("samples")
@click.option(
    "--method",
    type=click.Choice(["logrise", "rise", "rple", "mfr", "stepwise"], case_sensitive=False),
    default="logrise",
    show_default=True,
    help="The paper's three estimators, mean field, or stepwise, which gives error bars and "
    "needs the fewest reads.",
)
@click.option(
    "--c-lambda",
    callback=_number_or_word,
    metavar="C|cv",
    help="Strength of the penalty; cv chooses it from folds of the reads.  [default: the paper's]",
)
@click.option(
    "--stage",
    type=click.Choice(["penalized", "final"]),
    default="final",
    show_default=True,
    help="penalized stops before the threshold and the refit.",
)
@click.option(
    "--threshold",
    callback=_number_or_word,
    default="auto",
    show_default=True,
    metavar="auto|X",
    help="Smallest coupling to keep.",
)
@click.option(
    "--no-symmetrize",
    "unsymmetrized",
    is_flag=True,
    help="Keep the estimate from each end of a pair: row i is spin i's.",
)
@click.option("--adjacency", metavar="FILE", help="Couple only these pairs: a matrix or edges.")
@read_options
@click.option("--out", metavar="FILE", help="Write the model here; - is standard output.")
@click.option(
    "--out-format",
    type=click.Choice(["matrix", "edges", "bqm"]),
    help="What to write.  [default: bqm for .json, edges for .edges, else matrix]",
)
@force_option
@long_running
def command(unsymmetrized: bool, **options: Any) -> None:
    """Learn the Ising model behind a file of samples.

    SAMPLES may be - for standard input. Values are effective: P ∝ exp(ΣHs + ΣJss).
    """
    from qpu_probe.workflows.learn import learn

    model = learn(symmetrize=not unsymmetrized, **options)
    out = options["out"]
    lines = [_headline(model), *(_strongest(model) if out is None else _written(model, out))]
    click.echo("\n".join(lines), err=out in ("-", "/dev/stdout"))


def _headline(model: "IsingModel") -> str:
    facts = [f"{len(model.labels):,} spins", f"{len(model.edges):,} couplings"]
    if model.c_lambda is not None:
        facts.append(f"c_lambda {model.c_lambda:g}")
    if model.threshold is not None:
        gap = "in a clear gap" if model.clear_gap else "no clear gap"
        facts.append(f"threshold {model.threshold:.3g} ({gap})")
    return f"{model.method}: {', '.join(facts)}"


def _strongest(model: "IsingModel") -> list[str]:
    names = [f"J {u}, {v}" for u, v in model.pairs()] + [f"H {qubit}" for qubit in model.labels]
    values = [*model.couplings, *model.fields]
    errors = [""] * len(values)
    if model.coupling_stderr is not None and model.field_stderr is not None:
        errors = [f" ± {error:.4f}" for error in (*model.coupling_stderr, *model.field_stderr)]
    shown = sorted(range(len(values)), key=lambda at: -abs(values[at]))[:_STRONGEST_SHOWN]
    width = max(len(names[at]) for at in shown)
    return [
        "Strongest effective values (a positive J aligns its spins):",
        *(f"  {names[at]:<{width}}  {values[at]:+.4f}{errors[at]}" for at in shown),
        "--out FILE writes them all.",
    ]


def _written(model: "IsingModel", out: str) -> list[str]:
    from qpu_probe.errors import name_some

    lines = [] if out == "-" else [f"Wrote {click.format_filename(out)}"]
    if model.labels != tuple(range(len(model.labels))):
        lines.insert(0, f"Qubits are in ascending order: {name_some(model.labels)}")
    return lines
