"""Wall time of `sapc check` on each plan in specs/, start-up included."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

RUNS = 21


def main() -> None:
    for plan in sorted(Path(__file__).parent.parent.glob("specs/*.sap")):
        times = []
        for _ in range(RUNS):
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "sapc", "check", plan], check=True, capture_output=True
            )
            times.append(time.perf_counter() - start)
        print(f"{plan.name}: median {statistics.median(times):.2f} s, slowest {max(times):.2f} s")


if __name__ == "__main__":
    main()
