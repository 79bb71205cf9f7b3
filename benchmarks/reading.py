"""Time and peak memory of `sapc run` on a CSV file of 300 columns. Not for Windows.

Usage: python reading.py [ROWS…]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SCALES, ITEMS, MEASURES = 14, 20, 18


def write_trial(folder: Path, rows: int) -> None:
    """280 items, 5% of them skipped, and 18 measurements with two decimals. The plan reads all."""
    random = np.random.default_rng(1)
    names = [f"s{s}q{i}" for s in range(SCALES) for i in range(1, ITEMS + 1)]
    names += [f"x{m}" for m in range(1, MEASURES + 1)]
    with (folder / "main.csv").open("w") as file:
        print("id,group", *names, sep=",", file=file)
        for row in range(rows):
            items = random.choice(["", *"01234"], SCALES * ITEMS, p=[0.05, *[0.19] * 5]).tolist()
            measures = (f"{value:.2f}" for value in random.normal(100, 15, MEASURES))
            file.write(",".join([f"P{row:06}", "CT"[row % 2], *items, *measures]) + "\n")
    plan = 'sap 1\ntrial large { version: "1" }\ndata main { layout: wide }\n'
    plan += 'design {\nparticipant: id\narm: group\ncontrol: "C"\nintervention: "T"\n}\n'
    plan += f"var x1..x{MEASURES}: number\n"
    for s in range(SCALES):
        run = f"s{s}q1..s{s}q{ITEMS}"
        plan += f"var {run}: integer(0..4)\n"
        plan += f"scale total{s} {{\nitems: {run}\nprorate: answered >= 16\n}}\n"
    (folder / "plan.sap").write_text(plan)


def main() -> None:
    for rows in sorted(map(int, sys.argv[1:] or [25_000, 50_000, 100_000])):
        with tempfile.TemporaryDirectory() as name:
            write_trial(Path(name), rows)
            command = [
                "-m",
                "sapc",
                "run",
                "plan.sap",
                "--data",
                "main.csv",
                "--out",
                "out",
                "--report",
                "none",
            ]
            start = time.perf_counter()
            subprocess.run([sys.executable, *command], cwd=name, check=True, stdout=subprocess.PIPE)
            seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
        print(f"{rows:,} rows: {seconds:.1f} s, {gigabytes:.2f} GB")


if __name__ == "__main__":
    main()
