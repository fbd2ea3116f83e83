"""The 25-bar transmission tower, by the direct stiffness method. Units are N, mm and MPa."""

import numpy as np

# fmt: off
NODES = np.array([
    (-1200, 0, 6400), (1200, 0, 6400),
    (-1200, 1200, 3200), (1200, 1200, 3200), (1200, -1200, 3200), (-1200, -1200, 3200),
    (-3200, 3200, 0), (3200, 3200, 0), (3200, -3200, 0), (-3200, -3200, 0),
], dtype=float)
# The end nodes, counted from 1, of the bars that share each of the areas A1 to A8.
GROUPS = [
    [(1, 2)],
    [(1, 4), (2, 3), (1, 5), (2, 6)],
    [(2, 4), (2, 5), (1, 3), (1, 6)],
    [(3, 6), (4, 5)],
    [(3, 4), (5, 6)],
    [(3, 10), (6, 7), (4, 9), (5, 8)],
    [(4, 7), (3, 8), (5, 10), (6, 9)],
    [(6, 10), (3, 7), (4, 8), (5, 9)],
]
# fmt: on
FREE_NODES = 6
YOUNG = np.array([120e3] * 13 + [70e3] * 12)
REPORTED_BARS = (6, 8, 23, 24)


def _geometry():
    """Each bar's length, and its elongation per unit of each free displacement."""
    ends = np.concatenate(GROUPS) - 1
    axes = NODES[ends[:, 1]] - NODES[ends[:, 0]]
    lengths = np.linalg.norm(axes, axis=1)
    elongation = np.zeros((len(ends), len(NODES), 3))
    for end, sign in ((0, -1), (1, 1)):
        elongation[np.arange(len(ends)), ends[:, end]] = sign * axes / lengths[:, None]
    return lengths, elongation[:, :FREE_NODES].reshape(len(ends), -1)


LENGTHS, ELONGATION = _geometry()


def stresses(A1, A2, A3, A4, A5, A6, A7, A8, F1x, F1y, F2y, F4x, F6x):
    """Axial stresses, tension positive. The arguments are numbers or arrays of one length."""
    areas = np.stack([A1, A2, A3, A4, A5, A6, A7, A8], axis=-1)
    springs = np.repeat(areas, [len(group) for group in GROUPS], axis=-1) * YOUNG / LENGTHS
    stiffness = (ELONGATION.T * springs[..., None, :]) @ ELONGATION

    loads = np.zeros((*np.shape(F1x), FREE_NODES, 3))
    loads[..., 0, 0], loads[..., 0, 1] = F1x, -F1y
    loads[..., 1, 1] = -F2y
    loads[..., 2, 0] = F4x
    loads[..., 5, 0] = F6x

    displacements = np.linalg.solve(stiffness, loads.reshape(*np.shape(F1x), -1, 1))
    stress = (ELONGATION @ displacements)[..., 0] * YOUNG / LENGTHS
    return {f"stress{bar}": stress[..., bar - 1] for bar in REPORTED_BARS}
