"""A spur gear pair with backlash on flexible bearings, integrated by classical Runge-Kutta.

Time is dimensionless and lengths are in units of 0.1 mm. y is the transmission error, and yp and
yg are the displacements of the pinion's and the gear's bearing:

    mesh = 2 xi_m y' + (1 + eps sin(w t)) (y - clip(y, -gap, gap))
    yp'' = -0.02 yp' - 1.21 yp - 0.25 mesh
    yg'' = -0.02 yg' - 1.21 yg + 0.25 mesh
    y''  = LOAD + ERROR w² sin(w t) - mesh + yp'' - yg''

The bearings start as mirror images and stay so, yg = -yp, which leaves four states.
"""

import math

import numpy as np

LOAD = 0.3
ERROR = 1.45
STEPS = 256  # in one mesh period
SETTLING_PERIODS = 40
MEASURED_PERIODS = 20

# sin(w t) at the start, middle and end of each step. It is the same at every speed.
SINES = [[math.sin(math.tau * (k + part) / STEPS) for part in (0, 0.5, 1)] for k in range(STEPS)]


def vibrate(eps, xi_m, b_m, omega_m):
    """The peak-to-peak transmission error in mm. The arguments are numbers or arrays."""
    points = np.broadcast_arrays(eps, xi_m, b_m, omega_m)
    if points[0].size > 30:
        with np.errstate(over="ignore", invalid="ignore"):
            return {"fluctuation": integrate(*points, np.minimum, np.maximum)}
    # For a few points NumPy's overhead is most of the cost, so plain floats are much faster.
    rows = np.reshape(points, (4, -1)).T.tolist()
    return {"fluctuation": np.reshape([integrate(*row, min, max) for row in rows], points[0].shape)}


def integrate(eps, xi_m, b_m, omega_m, lesser, greater):
    gap, damping, drive = b_m / 0.1, 2 * xi_m, ERROR * omega_m * omega_m
    step = math.tau / omega_m / STEPS
    half, sixth = step / 2, step / 6

    def accelerations(sine, y, v, p, q):
        mesh = damping * v + (1 + eps * sine) * (y - lesser(greater(y, -gap), gap))
        bearing = -0.02 * q - 1.21 * p - 0.25 * mesh
        return LOAD + drive * sine - mesh + 2 * bearing, bearing

    # v is y', p is yp and q is yp'.
    y, v, p, q = gap + LOAD, 0.0, -0.25 * LOAD / 1.21, 0.0
    low, high = math.inf, -math.inf
    for period in range(SETTLING_PERIODS + MEASURED_PERIODS):
        for start, middle, end in SINES:
            a1, b1 = accelerations(start, y, v, p, q)
            v2, q2 = v + half * a1, q + half * b1
            a2, b2 = accelerations(middle, y + half * v, v2, p + half * q, q2)
            v3, q3 = v + half * a2, q + half * b2
            a3, b3 = accelerations(middle, y + half * v2, v3, p + half * q2, q3)
            v4, q4 = v + step * a3, q + step * b3
            a4, b4 = accelerations(end, y + step * v3, v4, p + step * q3, q4)
            y, p = y + sixth * (v + 2 * (v2 + v3) + v4), p + sixth * (q + 2 * (q2 + q3) + q4)
            v, q = v + sixth * (a1 + 2 * (a2 + a3) + a4), q + sixth * (b1 + 2 * (b2 + b3) + b4)
            if period >= SETTLING_PERIODS:
                # With y first, min and max pass on the NaN of a run that has diverged.
                low, high = lesser(y, low), greater(y, high)
    return 0.1 * (high - low)
