"""A rectangular cantilever. Positions are in metres from the fixed end."""

LENGTH = 5.1
MOMENTS_AT = (1.5, 4.5)
FORCES_AT = (0.75, 2.5)
LOADED_SPANS = ((0.25, 1.25), (1.75, 4.75))
YOUNG = 200e9


def respond(M1, M2, F1, F2, qL1, qR1, qL2, qR2, w, h, **strengths):
    """The greatest bending and shear stress in Pa, and the tip's deflection in mm."""
    moment, reaction, bending = M1 + M2, F1 + F2, 0.0
    for couple, a in zip((M1, M2), MOMENTS_AT, strict=True):
        bending = bending + couple * (LENGTH - a) ** 2 / 2
    for force, b in zip((F1, F2), FORCES_AT, strict=True):
        moment = moment + force * b
        bending = bending - force * (LENGTH - b) ** 3 / 6
    for (left, right), (c, d) in zip(((qL1, qR1), (qL2, qR2)), LOADED_SPANS, strict=True):
        # A trapezoidal load is a rectangle plus a triangle.
        rectangle, triangle = left * (d - c), (right - left) * (d - c) / 2
        reaction = reaction + rectangle + triangle
        moment = moment + rectangle * (c + d) / 2 + triangle * (c + 2 * (d - c) / 3)
        bending = (
            bending
            - (left * (LENGTH - c) ** 4 - right * (LENGTH - d) ** 4) / 24
            - (right - left) / (d - c) * ((LENGTH - c) ** 5 - (LENGTH - d) ** 5) / 120
        )
    bending = bending + moment * LENGTH**2 / 2 + reaction * LENGTH**3 / 6
    return {
        "stress": 6 * moment / (w * h**2),
        "tip": 1000 * bending / (YOUNG * w * h**3 / 12),
        "shear_stress": 1.5 * reaction / (w * h),
    }
