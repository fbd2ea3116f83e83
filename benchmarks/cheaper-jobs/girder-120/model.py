"""The sag of a girder that is fixed at both ends, with a random depth in each of 120 segments."""

import numpy as np

S = (np.arange(120) + 0.5) / 120


def solve(load, **depths):
    soft = np.stack([depths[f"t{i}"] for i in range(120)], axis=-1) ** -3.0
    free, ends = S * (1 - S) / 2, np.stack([1 - S, S])
    matrix = np.einsum("...s,is,js->...ij", soft, ends, ends)
    moments = np.linalg.solve(matrix, -np.einsum("...s,is,s->...i", soft, ends, free)[..., None])[
        ..., 0
    ]
    return {
        "sag": load
        * 384
        * np.mean(soft * (free + moments @ ends) * np.minimum(S, 1 - S) / 2, axis=-1)
    }


def coarse(load, **depths):
    """Twenty elements, and the end moments of an even girder."""
    soft = np.stack([depths[f"t{i}"] for i in range(120)], axis=-1) ** -3.0
    s = S.reshape(20, 6).mean(-1)
    soft = soft.reshape(*soft.shape[:-1], 20, 6).mean(-1)
    return {
        "sag": load
        * 384
        * np.mean(soft * (s * (1 - s) / 2 - 1 / 12) * (np.minimum(s, 1 - s) / 2 - 1 / 8), axis=-1)
    }
