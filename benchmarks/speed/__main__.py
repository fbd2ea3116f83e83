"""Every speed figure, on a machine that is doing nothing else.

python -m benchmarks.speed [PART ...]
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.speed import campaigns, cluster, scoring

PARTS = {
    "predict": scoring.predict,
    "passes": scoring.passes,
    "large-round": scoring.large_round,
    "workers": cluster.workers,
    "overheads": cluster.overheads,
    "examples": campaigns.examples,
    "pool": campaigns.pool,
    "controller": campaigns.controller,
    "monte-carlo": campaigns.monte_carlo,
    "start-up": campaigns.start_up,
    "billion": campaigns.billion,
}

if __name__ == "__main__":
    print("| Measure | Measured | Target |\n|---|---|---|")
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder)):
                print("| " + " | ".join(row) + " |", flush=True)
