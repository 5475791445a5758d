"""`infer` and `assess` beside those of an earlier commit, from start-up to report, on every core.

    python -m benchmarks.release [--commit 0f79398] [--commands infer assess] [--repeats 1]

Run it in a clone, with nothing else running. The two take turns on the same file.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.measuring import MULTIC, in_process, row

HERE = Path(__file__).parents[1]
NODES = {"infer": 5000, "assess": 1000}
METRICS = ("pi_accuracy", "alpha_correlation", "edge_f1")


def measure(source: Path, command: str, data: Path) -> tuple[float, float, str]:
    """The seconds, the peak GB and the accuracy or the verdict."""
    out = data / f"{command}-{source.name}"
    arguments = command, f"{data}/cascades.csv", "--layers=2", "--horizon=10", f"--out={out}"
    seconds, peak, _ = in_process(*MULTIC, *arguments, one_thread=False, source=source)
    if command == "assess":
        return seconds, peak, json.loads((out / "summary.json").read_text())["verdict"]
    truth = (f"--true-{part}={data}/true-{part}.csv" for part in ("edges", "layers"))
    scores = json.loads(in_process(*MULTIC, "score", str(out), "--json", *truth)[2])
    return seconds, peak, " / ".join(f"{scores[name]:.3f}" for name in METRICS)


def simulated(folder: Path, n_nodes: int) -> Path:
    data = folder / str(n_nodes)
    in_process(*MULTIC, "simulate", f"--out={data}", f"--set=n_nodes={n_nodes}")
    return data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commit", default="0f79398")
    parser.add_argument("--commands", nargs="+", choices=list(NODES), default=list(NODES))
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, earlier = Path(name), Path(name) / "earlier"
        earlier.mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=HERE)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        small = simulated(folder, 30)
        for source in (earlier, HERE):
            measure(source, options.commands[-1], small)  # compile before timing

        row("Command", "Code", "Time", "Peak memory", f"{' / '.join(METRICS)}, or verdict")
        row(*["---"] * 5)
        for command in options.commands:
            data = simulated(folder, NODES[command])
            for _ in range(options.repeats):
                (time, peak, found), now = (measure(s, command, data) for s in (earlier, HERE))
                row(f"`{command}`", options.commit, f"{time:.0f} s", f"{peak:.2f} GB", found)
                seconds = f"{now[0]:.0f} s ({now[0] / time:.2f}×)"
                row("", "now", seconds, f"{now[1]:.2f} GB ({now[1] / peak:.2f}×)", now[2])


if __name__ == "__main__":
    main()
