"""One batch as a NumPy archive with a checksum."""

import hashlib
import io
import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpu_probe.errors import ProbeError
from qpu_probe.labels import Label, plain_label
from qpu_probe.program import Batch, Program
from qpu_probe.samples import Samples
from qpu_probe.storage import json_ready, write_atomically

FORMAT_VERSION = 1


class DamagedBatchError(Exception):
    """The file is not the batch that was written."""


def write_batch(path: Path, batch: Batch) -> None:
    samples, program = batch.samples, batch.program
    header = {
        "format_version": FORMAT_VERSION,
        "index": batch.index,
        "instance": batch.instance,
        "stage": batch.stage,
        "ordered": samples.ordered,
        "info": batch.info,
    }
    arrays: dict[str, Any] = {
        "header": _as_bytes(header),
        "labels": _as_bytes(samples.labels),
        "bits": samples.bits,
    }
    if (samples.counts != 1).any():
        arrays["counts"] = samples.counts
    if program is not None:
        if program.labels != samples.labels:
            raise ValueError("a batch's program and samples must list the same qubits in order")
        arrays |= {"h": program.h, "edges": program.edges.astype(np.int32), "j": program.j}
    if batch.gauge is not None:
        arrays["gauge"] = batch.gauge
    archive = io.BytesIO()
    np.savez(archive, sha256=_checksum(arrays), **arrays)
    write_atomically(path, archive.getvalue())


def read_batch(path: Path) -> Batch:
    content = io.BytesIO(path.read_bytes())
    try:
        with np.load(content, allow_pickle=False) as archive:
            arrays = {name: archive[name] for name in archive.files}
        header = json.loads(arrays["header"].tobytes())
        newer = header["format_version"] > FORMAT_VERSION
        intact = np.array_equal(arrays.pop("sha256"), _checksum(arrays))
    except MemoryError:
        raise
    except Exception:  # zipfile and NumPy have a dozen ways to say that bytes are wrong.
        raise DamagedBatchError(path.name) from None
    if newer:
        raise ProbeError(
            f"{path} has format version {header['format_version']}, but this release reads "
            f"up to {FORMAT_VERSION}; upgrade qpu-probe"
        )
    if not intact:
        raise DamagedBatchError(path.name)
    labels, bits = _labels(arrays["labels"].tobytes()), arrays["bits"]
    counts = np.asarray(arrays.get("counts", np.ones(len(bits))), dtype=np.float64)
    program = None
    if "h" in arrays:
        program = Program(labels, arrays["h"], arrays["edges"].astype(np.int64), arrays["j"])
    return Batch(
        Samples(bits, labels, counts, header["ordered"]),
        program,
        index=header["index"],
        instance=header["instance"],
        gauge=arrays.get("gauge"),
        stage=header["stage"],
        info=header["info"],
    )


def _as_bytes(value: Any) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(json_ready(value)).encode(), dtype=np.uint8)


@lru_cache(maxsize=1)  # The batches of a run share their labels.
def _labels(text: bytes) -> tuple[Label, ...]:
    return tuple(map(plain_label, json.loads(text)))


def _checksum(arrays: Mapping[str, NDArray[Any]]) -> NDArray[np.uint8]:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).data)
    return np.frombuffer(digest.digest(), dtype=np.uint8)
