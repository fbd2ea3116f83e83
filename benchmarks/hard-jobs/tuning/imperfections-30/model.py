"""The buckling load of a shell. It falls with the imperfection in its critical modes."""

import numpy as np

MODES = np.linalg.qr(np.random.default_rng(2).normal(size=(30, 30)))[0][:, :5] * [
    1,
    1,
    0.7,
    0.7,
    0.4,
]


def solve(**waves):
    size = np.linalg.norm(np.stack([waves[f"a{i}"] for i in range(30)], axis=-1) @ MODES, axis=-1)
    return {"critical": 1 / (1 + 0.3 * size ** (2 / 3))}
