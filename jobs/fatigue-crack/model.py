"""The depth in mm of a crack at a weld's toe after t years, by Paris's law.

da/dN = growth (Y stress √(π a))³,    Y = 0.9 (a / thickness)^-0.2
"""

import numpy as np

CYCLES_A_YEAR = 300_000
THICKNESS = 25.0
POWER = 1 - 3 * (0.5 - 0.2)


def grow(flaw, growth, stress, t):
    rate = growth * (0.9 * THICKNESS**0.2 * stress * np.sqrt(np.pi)) ** 3 * CYCLES_A_YEAR
    return {"crack": (flaw**POWER + POWER * rate * t) ** (1 / POWER)}
