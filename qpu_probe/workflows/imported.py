"""Stores reads that were taken elsewhere as a run, and reports on it."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from qpu_probe.diagnosis.results import Tolerances
from qpu_probe.formats.source import PathLike
from qpu_probe.program import Batch
from qpu_probe.report.result import Result
from qpu_probe.submission.folder import RunFolder
from qpu_probe.submission.manifest import Manifest
from qpu_probe.workflows.rebuild import rebuild_report


def command_line(
    name: str, files: Sequence[str], flags: Mapping[str, Any], tolerances: Tolerances
) -> str:
    """The line that repeats a command. A list repeats its flag, and a bool is a switch."""
    words, usual = ["qpu-probe", name, *files], asdict(Tolerances())
    changed = {f"{key}-tolerance": x for key, x in asdict(tolerances).items() if x != usual[key]}
    for flag, value in {**flags, **changed}.items():
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            for item in value if isinstance(value, list) else [value]:
                words += [f"--{flag}", str(item)]
    return shlex.join(words)


def store_and_report(
    manifest: Manifest, batches: Sequence[Batch], out: PathLike | None, tolerances: Tolerances
) -> Result:
    settings = {**manifest.settings, "tolerances": asdict(tolerances)}
    folder = RunFolder.create(out, replace(manifest, settings=settings))
    with folder.locked():
        for batch in batches:
            folder.add_batch(batch)
    return rebuild_report(folder.path)
