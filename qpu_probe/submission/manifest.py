"""What a run is: its source, chip, region and settings."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from qpu_probe.chip.graph import Chip
from qpu_probe.errors import ProbeError
from qpu_probe.labels import Label, plain_label
from qpu_probe.storage import json_ready, read_versioned_json, write_atomically
from qpu_probe.version import __version__

FORMAT_VERSION = 1

Kind = Literal["run", "analyze", "replay", "qubits", "calibrate"]

_PACKAGES = ("numpy", "scipy", "numba", "dimod", "dwave-system", "dwave-cloud-client")


def installed_versions() -> dict[str, str]:
    versions = {"qpu-probe": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in _PACKAGES}


def is_simulated(source: Mapping[str, Any]) -> bool:
    """Files can hold simulated reads too."""
    return source["kind"] == "simulator" or bool(source.get("simulated"))


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False, kw_only=True)
class Manifest:
    """Everything about a run except its reads.

    Attributes:
        source: Where the reads come from. Its `kind` is simulator, qpu, file or published.
        region: The qubits measured.
        settings: JSON-ready choices, enough to rebuild every job.
        command: The line that repeats the run.
        notes: Sentences for the report.
    """

    kind: Kind
    source: dict[str, Any]
    chip: Chip | None = None
    region: tuple[Label, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    command: str = ""
    versions: dict[str, str] = field(default_factory=installed_versions)
    created: str = field(default_factory=utc_now)
    notes: list[str] = field(default_factory=list)

    def write(self, path: Path) -> None:
        document = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            "created": self.created,
            "command": self.command,
            "source": self.source,
            "settings": self.settings,
            "notes": self.notes,
            "versions": self.versions,
            "region": self.region,
            "chip": None if self.chip is None else self.chip.to_dict(),
        }
        # One key a line: readable at the top, without a line for each of the chip's couplers.
        lines = (f' "{key}": {json.dumps(json_ready(value))}' for key, value in document.items())
        write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def read(cls, path: Path) -> Manifest:
        document = read_versioned_json(path, "run manifest", FORMAT_VERSION)
        try:
            return cls(
                kind=document["kind"],
                source={"kind": document["source"]["kind"], **document["source"]},
                chip=None if document["chip"] is None else Chip.from_dict(document["chip"]),
                region=tuple(map(plain_label, document["region"])),
                settings=dict(document["settings"]),
                command=document["command"],
                versions=dict(document["versions"]),
                created=document["created"],
                notes=list(document["notes"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ProbeError(
                f"{path} is damaged ({type(error).__name__}: {error}); restore it from a copy"
            ) from None
