"""Wall time and memory of whole commands, with and without compiled kernels on disk."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RESULTS = Path(__file__).resolve().parent / "results"


def measure(arguments: list[str], kernels: Path) -> tuple[float, int]:
    """Seconds and peak megabytes of one `qpu-probe` process."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "qpu_probe", *arguments],
            env=environment | {"NUMBA_CACHE_DIR": str(kernels)},
            cwd=folder,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"qpu-probe {' '.join(arguments)} failed")
        return round(time.perf_counter() - started, 2), usage.ru_maxrss // 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", type=Path, help="the authors' dwave_samples.zip")
    published = str(parser.parse_args().published.resolve())
    run = ["run", "--backend", "simulator", "--seed", "1", "--quiet"]
    groups = {
        "replay": [["replay", published, "--quiet"]],
        "run": [[*run, "--topology", name] for name in ("pegasus", "chimera", "zephyr")],
        "help": [["--help"]],
    }
    rows = []
    for name, commands in groups.items():
        with tempfile.TemporaryDirectory() as kernels:
            for number, arguments in enumerate([commands[0], *commands]):
                seconds, megabytes = measure(arguments, Path(kernels))
                case = f"run {arguments[-1]} (simulated)" if name == "run" else name
                rows.append([case, "warm" if number else "cold", seconds, megabytes])
                print(*rows[-1], flush=True)
    with (RESULTS / "commands.csv").open("w", newline="") as file:
        header = ["command", "kernels", "seconds", "peak_mb"]
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


if __name__ == "__main__":
    main()
