"""A steel frame of three storeys and one bay, with hinges at its feet and its beams' ends.

Units are kN, m, t and s. The members do not stretch.
"""

import numpy as np
import openseespy.opensees as ops
from motion import STEP, STEPS, motion

HEIGHT, SPAN = 3.5, 6.0
COLUMN, BEAM = 2.5e-4, 2.3e-4
"""Second moments of area."""
HINGES = [(1.5e5, 1.8e-3), (5e5, 1.3e-3), (5e5, 1.1e-3), (5e5, 0.7e-3)]
"""The rotational stiffness and the plastic modulus, from the feet up."""
HARDENING = 0.005
FIRST_MODE = 8.0
"""In rad/s, roughly. `damping` is the share of critical at this frequency."""


def build(mass, modulus, strength):
    """Joint 10 * floor + side is on a column, and joint 100 more is across its hinge."""
    ops.wipe()
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.geomTransf("Linear", 1)
    for floor, (stiffness, plastic) in enumerate(HINGES):
        ops.uniaxialMaterial("Steel01", floor + 1, strength * plastic, stiffness, HARDENING)
        left = 10 * floor + 1
        for joint, x in ((left, 0.0), (left + 1, SPAN)):
            for node in (joint, joint + 100):
                ops.node(node, x, floor * HEIGHT)
                ops.fix(node, int(floor == 0), 1, int(floor == 0 and node > 100))
                if floor and node != left:
                    ops.equalDOF(left, node, 1)
            ops.element("zeroLength", joint + 100, joint, joint + 100, "-mat", floor + 1, "-dir", 3)
            if floor:
                ops.element("elasticBeamColumn", joint, joint - 10, joint, 1.0, modulus, COLUMN, 1)
        if floor:
            ends = left + 100, left + 101
            ops.element("elasticBeamColumn", left + 200, *ends, 1.0, modulus, BEAM, 1)
            ops.mass(left, mass, 0.0, 0.0)


def solve(shaking, soil, mass, modulus, strength, damping, seed):
    """The peak drift ratio of each storey."""
    build(mass, modulus, strength)
    ops.rayleigh(2 * damping * FIRST_MODE, 0.0, 0.0, 0.0)
    ops.timeSeries("Path", 1, "-dt", STEP, "-values", 0.0, *motion(shaking, soil, seed), 0.0)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("RCM")
    ops.system("BandSPD")
    ops.test("NormDispIncr", 1e-8, 200)
    ops.algorithm("KrylovNewton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    sway = np.zeros((STEPS, 4))
    for step in range(STEPS):
        if ops.analyze(1, STEP) != 0:  # OpenSees raises nothing, and would go on.
            raise RuntimeError(f"no convergence at {ops.getTime():.2f} s")
        sway[step, 1:] = [ops.nodeDisp(joint, 1) for joint in (11, 21, 31)]
    return {"drift": np.abs(np.diff(sway)).max(axis=0) / HEIGHT}
