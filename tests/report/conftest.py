import os
import shutil

import dwave.graphs
import pytest

import qpu_probe
from qpu_probe.chip.graph import Chip

BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def chip():
    graph = dwave.graphs.chimera_graph(4)
    graph.remove_node(100)
    graph.remove_edge(120, 124)
    return Chip.from_graph(graph)


@pytest.fixture(scope="session")
def probed(chip, tmp_path_factory):
    """A real run of two cells with three known faults. Tests that write take a copy."""
    faults = [
        {"kind": "qubit_bias", "qubits": [2], "value": 0.04},
        {"kind": "dead_coupler", "qubits": [1, 5]},
        {"kind": "spurious_coupling", "qubits": [0, 13], "value": 0.04},
    ]
    return qpu_probe.run(
        backend="simulator",
        chip=chip,
        region="cells:0,0-1",
        flaws={"faults": faults},
        reads=60_000,
        gauges=6,
        seed=0,
        tolerances={"gain": 0.15},
        out=tmp_path_factory.mktemp("probed"),
    )


@pytest.fixture
def copied(probed, tmp_path):
    return shutil.copytree(probed.path, tmp_path / "copy")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        reason = "chromium is not on PATH"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=BROWSER_FLAGS)


@pytest.fixture
def visit(browser):
    """Open a page. Any console message, error, dialog or request for more fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1280, "height": 900})
    trouble = []

    def open_page(path):
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        own = ("data:", path.as_uri())
        page.on("request", lambda r: r.url.startswith(own) or trouble.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert trouble == []
