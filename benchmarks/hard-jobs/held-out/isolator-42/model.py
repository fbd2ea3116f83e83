"""The travel of a yielding base isolator under 40 random pulses, at every instant."""

import numpy as np


def solve(strength, stiffness, **pulses):
    x = v = plastic = 0 * strength
    travel = []
    for i in range(80):
        ground = pulses[f"p{i // 2}"] * np.sin(np.pi * (i + 1) / 81) * 3
        for _ in range(2):
            v = v + 0.05 * (ground - 0.4 * v - stiffness * x - plastic)
            plastic = np.clip(plastic + 0.05 * 12 * v, -strength, strength)
            x = x + 0.05 * v
        travel.append(x)
    return {"travel": np.stack(travel, axis=-1)}
