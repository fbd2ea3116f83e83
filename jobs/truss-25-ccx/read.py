"""Axial stresses from the file that CalculiX prints."""

from pathlib import Path


def stresses(run_dir):
    found = {}
    for line in (Path(run_dir) / "truss.dat").read_text().splitlines():
        cells = line.split()
        if len(cells) == 8 and cells[1] == "1":  # a bar's first integration point
            # The components are in global axes. For a uniaxial stress their trace is its value.
            found[f"stress{cells[0]}"] = sum(map(float, cells[2:5]))
    return found
