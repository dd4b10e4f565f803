"""Run the benchmarks: `python -m benchmarks [NAME...]`. Prints a Markdown table.

`BENCHMARK_ROUNDS` is the number of rounds of those that take minutes for each: 3 unless it is set.
"""

import importlib
import math
import os
import platform
import sys
import traceback
from pathlib import Path

from benchmarks.harness import Figure


def row(figure: Figure) -> str:
    bounds = [("at least", figure.at_least), ("at most", figure.at_most)]
    target = " and ".join(f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound))
    verdict = f"{target}: {'met' if figure.met else '**missed**'}" if target else ""
    rounds = figure.rounds
    spread = f"{min(rounds):.3g} to {max(rounds):.3g} in {len(rounds)}" if len(rounds) > 1 else ""
    return f"| {figure.title} | {figure.value:.3g} {figure.unit} | {spread} | {verdict} | {figure.detail} |"


def main(names: list[str]) -> int:
    known = [path.stem.removeprefix("bench_") for path in sorted(Path(__file__).parent.glob("bench_*.py"))]
    if unknown := set(names) - set(known):
        print(f"No benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(known)}.", file=sys.stderr)
        return 2
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}\n")
    print("| Figure | Median | Spread of the rounds | Target | Behind it |\n|---|---|---|---|---|")
    status = 0
    for name in names or known:
        try:
            for figure in importlib.import_module(f"benchmarks.bench_{name}").measure():
                print(row(figure), flush=True)
        except Exception:  # a missing peer must not hide the other figures
            traceback.print_exc()
            print(f"| {name} | failed | | | |", flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
