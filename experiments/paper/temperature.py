"""Fig. 4 and the RISE supplement: M* against β for five ensembles of 16 spins."""

import click

from experiments.paper.ensembles import ENSEMBLES, at_temperature
from experiments.paper.intervals import growth, multiple, over_repeats
from experiments.paper.plots import curves, panels
from experiments.paper.recovery import QUICK_STREAK, STREAK, fewest_samples, trial_of
from experiments.paper.runner import Row, Study, distinct, experiment, select
from experiments.paper.sampling import ExactSampler

METHODS = ["logrise", "rise", "rple", "stepwise"]
# On the hard ensemble logRISE also gets its best penalty, and a refit before the threshold.
RIVALS = {
    "logrise best c": ["logrise", *(f"logrise c={c}" for c in (0.1, 0.2, 0.4, 1.6, 3.2))],
    "logrise best refit": ["logrise refit=0", "logrise refit=0.1", "logrise refit=0.25"],
}
BETAS = {
    "hard": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5],
    "ferro lattice": [0.5, 0.7, 0.9, 1.1, 1.3, 1.5],
    "ferro regular": [0.6, 0.8, 1.0, 1.2, 1.4, 1.8, 2.2],
    "glass lattice": [0.6, 0.8, 1.0, 1.2, 1.4, 1.8, 2.2],
    "glass regular": [0.6, 0.8, 1.0, 1.2, 1.4, 1.8, 2.2],
}
# If too weak a penalty is why logRISE trails on cold glasses, a stronger one must help.
STRONGER = {"glass regular": ["logrise c=3.2"], "glass lattice": ["logrise c=3.2"]}
# Exponents are fitted from here up, where the growth is exponential.
COLD = {
    "hard": 0.7,
    "ferro lattice": 0.7,
    "ferro regular": 1.0,
    "glass lattice": 1.0,
    "glass regular": 1.0,
}


def search(ensemble, size, beta, method, streak, seed, repeat) -> Row:
    sampler = ExactSampler(at_temperature(ensemble, size, beta, seed + repeat))
    return {"m_star": fewest_samples(trial_of(sampler, method, seed, repeat), streak)}


def with_best_rivals(rows: list[Row]) -> list[Row]:
    """Add, for each β, the searches of whichever variant did best. Hindsight favours them."""
    added = []
    means = [row for row in over_repeats(rows, "ensemble", "beta", "method") if row["m_star"]]
    for name, variants in RIVALS.items():
        for beta in distinct(select(means, ensemble="hard"), "beta"):
            tried = [
                r for r in select(means, ensemble="hard", beta=beta) if r["method"] in variants
            ]
            if len(tried) > 1:
                best = min(tried, key=lambda row: row["m_star"])["method"]
                chosen = select(rows, ensemble="hard", beta=beta, method=best)
                added += [row | {"method": name} for row in chosen]
    return rows + added


def exponents(rows: list[Row]) -> list[Row]:
    """c in M* ∝ exp(cγ), where γ is β times the degree."""
    table = []
    for ensemble in distinct(rows, "ensemble"):
        degree = 4 if ENSEMBLES[ensemble][0] == "lattice" else 3
        for method in [*METHODS, *RIVALS]:
            found = select(rows, ensemble=ensemble, method=method)
            if cold := [row for row in found if row["beta"] >= COLD[ensemble]]:
                betas = distinct(cold, "beta")
                fitted = growth(cold, lambda row, degree=degree: degree * row["beta"])
                span = {"beta_from": min(betas), "beta_to": max(betas)}
                table.append({"ensemble": ensemble, "method": method} | span | fitted)
    return table


def multiples(rows: list[Row]) -> list[Row]:
    """Each method's M* as a multiple of stepwise's, on the same instances and samples."""
    table = []
    for first in select(rows, repeat=0):
        if first["method"] != "stepwise":
            point = {key: first[key] for key in ("ensemble", "beta")}
            found, method = select(rows, **point), {"method": first["method"]}
            ratio = multiple(select(found, **method), select(found, method="stepwise"))
            table.append(point | method | ratio)
    return table


@experiment("temperature")
@click.option("--repeats", type=click.IntRange(1), default=12, show_default=True)
def main(study: Study, repeats: int) -> None:
    """Find M* against β for the five ensembles. Each repeat draws a new graph and signs."""
    rivals = [name for variants in RIVALS.values() for name in variants if name not in METHODS]
    if study.quick:
        plan = [("hard", beta, [*METHODS, rivals[0], *rivals[-2:]]) for beta in (0.4, 0.5)]
    else:
        plan = [
            (ensemble, beta, METHODS + rivals * (ensemble == "hard" and beta >= COLD["hard"]))
            for ensemble, betas in BETAS.items()
            for beta in betas
        ]
    size, streak, repeats = (9, QUICK_STREAK, 1) if study.quick else (16, STREAK, repeats)
    shared = {"size": size, "streak": streak, "seed": study.seed}
    tasks = [
        {"ensemble": ensemble, "beta": beta, "method": method, "repeat": repeat} | shared
        for repeat in range(repeats)
        for ensemble, beta, methods in plan
        for method in methods + STRONGER.get(ensemble, [])
    ]
    rows = with_best_rivals(study.run(search, tasks))
    means = over_repeats(rows, "ensemble", "beta", "method")
    study.save_table(means)
    study.save_table(multiples(rows), "_multiples")
    if fitted := exponents(rows):
        study.save_table(fitted, "_exponents")

    figure, axes = panels(
        2, 3, f"Samples for exact recovery of {size} spins (synthetic; 95% intervals)"
    )
    for panel, ensemble in zip(axes, distinct(means, "ensemble"), strict=False):
        curves(panel, select(means, ensemble=ensemble), "beta", "m_star")
        panel.set(title=ensemble, xlabel="β", ylabel="M*", yscale="log")
    axes[-1].axis("off")
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center", frameon=False)
    study.save_figure(figure)


if __name__ == "__main__":
    main()
