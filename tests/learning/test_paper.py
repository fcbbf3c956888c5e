import csv
import math
import subprocess
import sys
from pathlib import Path

import dimod
import numpy as np
import pytest
from click.testing import CliRunner

from experiments.paper import (
    dwave_reads,
    fewer_reads,
    gap,
    islands,
    penalty,
    random_graph,
    size,
    temperature,
)
from experiments.paper.ensembles import ENSEMBLES, at_temperature, disordered, ferromagnet
from experiments.paper.intervals import growth, multiple, over_repeats
from experiments.paper.recovery import fewest_samples, reads_at
from experiments.paper.sampling import (
    MOST_CORRELATION,
    ExactSampler,
    GlauberSampler,
    exact_bond,
    probabilities,
)


def quick(module, folder, *arguments):
    flags = ["--quick", "--jobs", "1", "--checkpoints", folder, *arguments]
    result = CliRunner().invoke(module.main, list(map(str, flags)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    with (folder / "quick" / f"{module.__name__.rpartition('.')[2]}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("module", "column"),
    [
        (random_graph, "success"),
        (size, "m_star"),
        (temperature, "m_star"),
        (penalty, "m_star"),
        (islands, "edges"),
    ],
)
def test_quick_mode_writes_a_table_and_a_figure(tmp_path, module, column):
    values = [float(row[column]) for row in quick(module, tmp_path)]
    assert max(values) > 0
    (figure,) = (tmp_path / "quick").glob("*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("module", [dwave_reads, fewer_reads])
def test_2000_published_reads_show_most_of_the_chip(tmp_path, shared_data, module):
    rows = quick(module, tmp_path, shared_data / "published" / "dwave_samples.zip")
    assert all(0 < float(row["best_errors"]) < 142 for row in rows)


def test_no_threshold_beats_the_best_one(tmp_path):
    assert all(
        float(row["errors_automatic"]) >= float(row["errors_best"]) for row in quick(gap, tmp_path)
    )


def test_a_resumed_run_repeats_only_what_is_missing(tmp_path):
    whole = quick(gap, tmp_path)
    lost, *kept = sorted((tmp_path / "gap").iterdir())
    lost.unlink()
    written = [path.stat().st_mtime_ns for path in kept]
    assert quick(gap, tmp_path) == whole
    assert lost.exists()
    assert [path.stat().st_mtime_ns for path in kept] == written
    assert quick(gap, tmp_path, "--seed", 50) != whole


def test_a_dask_cluster_gives_the_same_table(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(
        1, 1, processes=False, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **loopback
    ) as cluster:
        remote = quick(
            gap, tmp_path / "dask", "--scheduler", cluster.scheduler_address, "--jobs", 2
        )
        assert cluster.workers[0].state.executed_count >= 8
    assert remote == quick(gap, tmp_path / "local")


def test_enumeration_agrees_with_dimod():
    truth = disordered("random3", 7, True, 0.3, 0)
    bqm = dimod.BQM.from_numpy_vectors(-truth.fields, (*truth.edges.T, -truth.couplings), 0, "SPIN")
    samples = ExactSampler(truth).draw(10**12, np.random.default_rng(0))
    weights = np.exp(-bqm.energies((samples.spins(), range(7))))
    assert probabilities(truth) == pytest.approx(weights / weights.sum())
    assert np.abs(samples.counts - 1e12 * probabilities(truth)).max() < 4 * math.sqrt(
        samples.counts.max()
    )


@pytest.mark.parametrize(("graph", "coupling"), [("lattice", 0.7), ("regular", 1.0)])
def test_both_samplers_agree_with_ocean(graph, coupling):
    truth, rng = ferromagnet(graph, 16, coupling, 0), np.random.default_rng(0)
    glauber = GlauberSampler(truth, 100_000, 0)
    assert glauber.correlation < MOST_CORRELATION + 3 / math.sqrt(20_000)
    for samples in (glauber.draw(100_000, rng), ExactSampler(truth).draw(16_000, rng)):
        bonds = np.repeat(
            samples.spins()[:, truth.edges].prod(axis=2).mean(axis=1), samples.counts.astype(int)
        )
        assert bonds.mean() == pytest.approx(
            exact_bond(truth), abs=4 * bonds.std() / math.sqrt(len(bonds))
        )
        assert np.abs(samples.means()).max() < 4 / math.sqrt(len(bonds))


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_ensembles_are_regular_with_separate_weak_bonds(ensemble):
    truth = at_temperature(ensemble, 16, 1.0, 0)
    weak = truth.edges[np.abs(truth.couplings) < 1]
    assert set(np.bincount(truth.edges.ravel())) == {3 if "regular" in ensemble else 4}
    assert len(np.unique(weak)) == (4 if "glass" in ensemble else 2)


def test_m_star_is_the_first_level_with_an_unbroken_streak():
    def succeeds(reads, trial):
        return reads >= 1000 and (reads >= 5000 or trial != 44)

    assert fewest_samples(succeeds, 45) == min(m for m in map(reads_at, range(40)) if m >= 5000)
    assert fewest_samples(lambda reads, trial: False, 45) is None


def test_a_search_that_never_ended_is_not_averaged_away():
    rows = [{"k": k, "m_star": m} for k, m in [(0, 100), (0, 400), (1, 100), (1, None)]]
    assert [row["m_star"] for row in over_repeats(rows, "k")] == [pytest.approx(200), None]


def test_intervals_cover_a_known_mean_slope_and_multiple():
    rng, trials = np.random.default_rng(0), 600
    covered = np.zeros(3)
    for _ in range(trials):
        # Each repeat has its own level and slope, as each has its own instance.
        rows = [
            {"repeat": repeat, "x": x, "m_star": math.exp(level + slope * x + rng.normal(0, 0.3))}
            for repeat, (level, slope) in enumerate(rng.normal([8, 2], [1, 0.2], (5, 2)))
            for x in range(3)
        ]
        mean, line = over_repeats(rows, "x")[0], growth(rows, lambda row: row["x"])
        ratio = multiple(rows[1::3], rows[::3][::-1])
        covered += [
            mean["low"] < math.exp(8) < mean["high"],
            abs(line["slope"] - 2) < line["margin"],
            ratio["low"] < math.exp(2) < ratio["high"],
        ]
    assert covered / trials == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / trials))


def test_an_experiment_run_as_a_command_can_use_several_processes(tmp_path):
    command = [sys.executable, "-m", "experiments.paper.size", "--quick", "--jobs", "2"]
    folders = ["--out", str(tmp_path), "--checkpoints", str(tmp_path / "checkpoints")]
    subprocess.run([*command, *folders], check=True, cwd=Path(__file__).resolve().parents[2])
    assert "m_star" in (tmp_path / "size.csv").read_text()
