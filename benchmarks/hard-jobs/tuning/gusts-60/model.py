"""The sway of a stiffening mast under 60 random gusts, at every instant."""

import numpy as np


def solve(**gusts):
    x = v = 0 * gusts["w0"]
    sway = []
    for i in range(60):
        for _ in range(4):
            v = v + 0.025 * (8 * gusts[f"w{i}"] - 0.9 * v - 20 * x - 4 * x**3)
            x = x + 0.025 * v
        sway.append(x)
    return {"sway": np.stack(sway, axis=-1)}
