"""The bending moments at the root of each arm, from the reactions that CalculiX prints."""

from pathlib import Path

PINS = {"108": (1, 40.0), "208": (2, 48.0)}  # node: the arm's number and its length in mm


def root_moments(run_dir):
    """In N mm. `drive` bends an arm in its plane, and `flap` out of it."""
    moments = {}
    for line in (Path(run_dir) / "arms.dat").read_text().splitlines():
        cells = line.split()
        if len(cells) == 4 and cells[0] in PINS:
            arm, length = PINS[cells[0]]
            moments[f"drive{arm}"] = abs(float(cells[2])) * length
            moments[f"flap{arm}"] = abs(float(cells[3])) * length
    return moments
