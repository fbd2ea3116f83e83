"""The hardest blow on a pump's end stop, in the first 15 turns after it starts."""

import numpy as np


def solve(gap, force, speed, damping, stop, spring):
    x = v = blow = 0 * gap
    for t in np.arange(0, 75, 0.05):
        contact = stop * (x - np.clip(x, -gap, gap))
        v = v + 0.05 * (force * np.sin(speed * t) - 2 * damping * v - spring * x - contact)
        x = x + 0.05 * v
        blow = np.maximum(blow, np.abs(contact))
    return {"blow": blow}
