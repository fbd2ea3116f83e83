"""Every speed figure, on a machine that is doing nothing else.

python -m benchmarks.speed [SECTION ...]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import campaigns, cluster, scoring

SECTIONS = {
    "predict": scoring.predict,
    "passes": scoring.passes,
    "large-round": scoring.large_round,
    "workers": cluster.workers,
    "scale": cluster.scale,
    "examples": campaigns.examples,
    "pool": campaigns.pool,
    "controller": campaigns.controller,
    "monte-carlo": campaigns.monte_carlo,
    "start-up": campaigns.start_up,
    "billion": campaigns.billion,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or SECTIONS
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"no section is called {unknown[0]}. Choose from {', '.join(SECTIONS)}.")
    print("| Measure | Figure |\n|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            for row in SECTIONS[name](Path(folder)):
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
