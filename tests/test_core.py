"""The types and helpers that every layer shares."""

import json
import re
import subprocess
import sys
from pathlib import Path

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qpu_probe
from qpu_probe.program import Batch, Program
from qpu_probe.runtime import kernel
from qpu_probe.samples import Samples
from qpu_probe.storage import read_versioned_json, write_json

ROOT = Path(__file__).resolve().parents[1]


@given(st.integers(0, 2**32), st.integers(1, 19), st.integers(1, 300))
def test_gauges_and_column_order_leave_energies_as_dimod_gives_them(seed, size, rows):
    rng = np.random.default_rng(seed)
    bqm = dimod.generators.gnp_random_bqm(size, 0.4, "SPIN", random_state=seed % 2**32)
    h, j, offset = bqm.to_ising()
    program, labels = Program.from_ising(h, j), rng.permutation(size)
    spins, gauge = rng.choice([-1, 1], (rows, size)), rng.choice(np.int8([-1, 1]), size)
    samples = Samples.from_spins(spins, labels).select(program.labels)
    batch = Batch(samples.flipped(gauge), program.gauged(gauge), gauge=gauge)
    expected = bqm.energies((spins, labels.tolist())) - offset
    for frame in (batch, batch.ungauged()):
        np.testing.assert_allclose(frame.program.energies(frame.samples), expected, atol=1e-9)
    np.testing.assert_allclose(samples.merged().means()[labels], spins.mean(axis=0), atol=1e-12)


def test_a_kernel_runs_where_it_cannot_be_cached():
    scope = {}
    exec("def double(x): return 2 * x", scope)  # With no file, numba has nowhere to cache it.
    assert kernel()(scope["double"])(21) == 42


def test_stored_json_is_strict_and_a_later_format_is_refused(tmp_path):
    write_json(tmp_path / "a.json", {"format_version": 2, "x": np.array([np.nan, 1.0])})
    assert json.loads((tmp_path / "a.json").read_text())["x"] == [None, 1.0]
    with pytest.raises(qpu_probe.ProbeError, match="upgrade"):
        read_versioned_json(tmp_path / "a.json", "report", 1)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "qpu_probe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "calibrate" in done.stdout
    assert not re.search(r"\| +(numpy|dimod|networkx|rich)\b", done.stderr)


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text()
    for name in set(qpu_probe.__all__) - {"__version__"}:
        assert getattr(qpu_probe, name).__name__ == name
        assert f"| `{name}" in manual


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_in_the_manual_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
