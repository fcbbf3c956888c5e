import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpu_probe.learning.estimate import fit
from qpu_probe.learning.scoring import score
from qpu_probe.model import IsingModel
from qpu_probe.samples import Samples


def test_the_bqm_has_oceans_signs_and_the_labels():
    bqm = dimod.BQM({"a": 0.3, (1, 2): -0.2, 7: 0.0}, {("a", (1, 2)): -0.6}, 0.0, "SPIN")
    states = dimod.ExactSolver().sample(bqm)
    counts = 1e9 * np.exp(-states.record.energy)
    model = fit(Samples.from_spins(states.record.sample, states.variables, counts))
    assert model.to_bqm().is_almost_equal(bqm, places=6)
    assert [set(pair) for pair in model.pairs()] == [{"a", (1, 2)}]
    assert model.couplings == pytest.approx([0.6])


@given(st.lists(st.tuples(st.integers(-3, 3), st.booleans()), min_size=10, max_size=10))
def test_scoring_matches_trying_every_threshold(pairs):
    values, expected = map(np.array, zip(*pairs, strict=True))
    edges = np.transpose(np.triu_indices(5, 1))
    model = IsingModel(
        labels=tuple("abcde"),
        fields=np.zeros(5),
        edges=edges[values != 0],
        couplings=values[values != 0] / 1,
        threshold=1.0,
    )
    result = score(model, edges[expected][::-1, ::-1])
    assert result.best_errors == min(((abs(values) > t) != expected).sum() for t in range(4))
    assert result.missing.tolist() == edges[expected & (abs(values) <= 1)].tolist()
    assert result.spurious.tolist() == edges[~expected & (abs(values) > 1)].tolist()
    assert result.on_graph.tolist() == values[expected].tolist()
