"""Problems of other shapes than the papers', each with an exact answer.

`TUNING` were used to choose the defaults of `auto`. `HELD_OUT` were run only afterwards.
"""

from itertools import product

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.special import k0, ndtr, ndtri

from benchmarks.shipped import Shipped
from distrel.problem.distributions.marginal import Marginal
from distrel.problem.limit_states import System
from distrel.problem.space import Space

TUNING, HELD_OUT = {}, {}


def problem(group):
    """Register a function that returns (space, g of physical points, Pf) and perhaps cut sets."""

    def register(define):
        name = define.__name__.replace("_", "-")

        def load():
            space, g, pf, *cut_sets = define()
            space = Space.standard(space) if isinstance(space, int) else space

            def function(u):
                return np.reshape(g(space.to_physical(u)), (len(u), -1))

            names = tuple(f"g{j}" for j in range(function(np.zeros((1, space.dimension))).shape[1]))
            system = System(names, cut_sets[0]) if cut_sets else System.series(names)
            return Shipped(name, space, system, function, float(pf), None)

        group[name] = load
        return load

    return register


def variables(*marginals, correlation=()):
    return Space({f"x{i + 1}": marginal for i, marginal in enumerate(marginals)}, correlation)


def lognormal(median, sigma):
    return Marginal("lognorm", (sigma,), scale=median)


def rotation(dimension):
    return stats.ortho_group.rvs(dimension, random_state=dimension)


def normal_mean(function):
    return quad(lambda t: stats.norm.pdf(t) * function(t), -12, 12, epsabs=0, limit=400)[0]


@problem(TUNING)
def exponential_sum_20():
    space = variables(*[Marginal("expon")] * 20)
    return space, lambda x: x.sum(axis=1) - 8.951, stats.gamma.cdf(8.951, 20)


@problem(TUNING)
def paraboloid_10():
    def g(x):
        v = x @ rotation(10)
        return 3.0 - v[:, 0] + 0.05 * np.sum(v[:, 1:] ** 2, axis=1)

    return 10, g, quad(lambda q: stats.chi2.pdf(q, 9) * ndtr(-3.0 - 0.05 * q), 0, 100)[0]


@problem(TUNING)
def correlated_product():
    """A resistance against a product of four correlated factors, all lognormal."""
    sigma, signs = np.array([0.12, 0.25, 0.2, 0.1, 0.15]), np.array([1, -1, -1, 1, -1])
    pairs = {(1, 2): 0.5, (0, 3): 0.3, (2, 4): -0.2}
    covariance, cov = np.diag(sigma**2), np.sqrt(np.expm1(sigma**2))
    for (i, j), pearson in pairs.items():
        covariance[i, j] = covariance[j, i] = np.log1p(pearson * cov[i] * cov[j])
    space = variables(
        *map(lognormal, [7.0, 1, 1, 1, 1], sigma),
        correlation=[(f"x{i + 1}", f"x{j + 1}", pearson) for (i, j), pearson in pairs.items()],
    )
    pf = ndtr(-np.log(7.0) / np.sqrt(signs @ covariance @ signs))
    return space, lambda x: x[:, 0] - x[:, 1] * x[:, 2] * x[:, 4] / x[:, 3], pf


@problem(TUNING)
def bridge():
    """Five independent members, each a curved function of its own direction."""
    beta, cut_sets = np.array([2.6, 2.9, 1.2, 2.8, 2.5]), ((0, 1), (3, 4), (0, 2, 4), (1, 2, 3))
    pf = sum(
        np.prod(np.where(failed, ndtr(-beta), ndtr(beta)))
        for failed in product([False, True], repeat=5)
        if any(all(failed[i] for i in members) for members in cut_sets)
    )
    return 5, lambda x: np.sinh((beta - x @ rotation(5)) / 3), pf, cut_sets


@problem(TUNING)
def hyperbolas():
    pf = 2 * quad(k0, 12.5, 80, epsabs=0)[0] / np.pi
    return 2, lambda x: 12.5 - np.abs(x[:, 0] * x[:, 1]), pf


@problem(TUNING)
def island():
    """A small ball, with safe ground all around it."""
    centre = np.array([2.0, -2.5, 1.0])
    pf = stats.ncx2.cdf(0.8**2, 3, centre @ centre)
    return 3, lambda x: np.linalg.norm(x - centre, axis=1) - 0.8, pf


@problem(TUNING)
def hidden_mode_6():
    """The second mode is steeper, so near the median the first one hides it."""

    def g(x):
        v = x @ rotation(6)
        return np.minimum(3.5 - v[:, 0], 2.5 * (3.6 - v[:, 1]))

    return 6, g, 1 - ndtr(3.5) * ndtr(3.6)


@problem(TUNING)
def weakest_link_8():
    """One output, the least margin of four members, among eight variables."""
    beta = np.array([3.6, 3.8, 3.9, 4.1])
    slopes = np.array([1.0, 1.5, 1.2, 2.0])
    return 8, lambda x: np.min(slopes * (beta - x[:, :4]), axis=1), 1 - ndtr(beta).prod()


@problem(TUNING)
def two_sided_12():
    """A displacement that may be too large either way."""
    return 12, lambda x: 4.0 - np.abs(x @ rotation(12)[0] + 0.2), ndtr(-3.8) + ndtr(-4.2)


@problem(TUNING)
def three_planes_4():
    beta = np.array([3.0, 3.2, 3.3])
    return 4, lambda x: np.min(beta - x @ rotation(4)[:, :3], axis=1), 1 - ndtr(beta).prod()


@problem(TUNING)
def noisy_plane():
    """Ripples far finer than any design, as from a solver's mesh."""

    def g(x):
        return 3.2 - x @ rotation(4)[0] + 0.03 * np.sin(1e5 * x @ rotation(4)[1])

    return 4, g, np.mean(ndtr(-3.2 - 0.03 * np.sin(np.arange(1000) * np.pi / 500)))


@problem(TUNING)
def gumbel_tail():
    limit = stats.gumbel_r.isf(1e-12)
    return (
        variables(Marginal("gumbel_r")),
        lambda x: limit**2 - (x[:, 0] + 3) ** 2 + 6 * limit + 9,
        1e-12,
    )


@problem(TUNING)
def valley_20():
    """Curved along one oblique direction of twenty."""

    def g(x):
        v = x @ rotation(20)
        return 3.5 - v[:, 0] - 0.03 * v[:, 1] ** 2

    return 20, g, normal_mean(lambda t: ndtr(0.03 * t**2 - 3.5))


@problem(HELD_OUT)
def plane_40():
    slopes = 1.0 / np.arange(1, 41) ** 0.5
    return 40, lambda x: 6.0 * np.linalg.norm(slopes) - x @ slopes, ndtr(-6.0)


@problem(HELD_OUT)
def lognormal_product_40():
    sigma = np.linspace(0.02, 0.12, 40)
    limit = np.exp(-ndtri(1e-5) * np.linalg.norm(sigma))
    return variables(*(lognormal(1.0, s) for s in sigma)), lambda x: limit - x.prod(axis=1), 1e-5


@problem(HELD_OUT)
def parabola():
    """Two design points (Der Kiureghian and Dakessian 1998)."""
    pf = normal_mean(lambda t: ndtr(0.5 * (t - 0.1) ** 2 - 5.0))
    return 2, lambda x: 5.0 - x[:, 1] - 0.5 * (x[:, 0] - 0.1) ** 2, pf


@problem(HELD_OUT)
def uniform_corner():
    """The corner of a cube of six variables: a simplex, of volume 0.9⁶ / 6!."""
    space = variables(*[Marginal("uniform")] * 6)
    return space, lambda x: np.sqrt(x.sum(axis=1)) - np.sqrt(0.9), 0.9**6 / 720


@problem(HELD_OUT)
def idle_variables():
    """A Weibull strength and a Gumbel load, among ten variables without effect."""
    strength, load = stats.weibull_min(12, scale=10), stats.gumbel_r(3, 0.4)
    marginals = Marginal("weibull_min", (12,), scale=10), Marginal("gumbel_r", loc=3, scale=0.4)
    pf = quad(lambda s: load.pdf(s) * strength.cdf(s), 1, 20, epsabs=0, limit=200)[0]
    return variables(*marginals, *[Marginal()] * 10), lambda x: 1 - x[:, 1] / x[:, 0], pf


@problem(TUNING)
def shell_5():
    """Failure in every direction."""
    return 5, lambda x: 5.2 - np.linalg.norm(x, axis=1), stats.chi.sf(5.2, 5)


@problem(HELD_OUT)
def two_of_three():
    """Three members under one load. The system fails with any two."""

    def system_fails(load):
        p = ndtr((0.6 * load - 3.4) / 0.8)
        return 3 * p**2 - 2 * p**3

    def g(x):
        return np.exp(0.2 * (3.4 + 0.8 * x[:, 1:])) - np.exp(0.12 * x[:, :1])

    return 4, g, normal_mean(system_fails), ((0, 1), (0, 2), (1, 2))


@problem(TUNING)
def jump():
    """The response drops by a step at 2.5 in one variable, as when a contact opens."""
    pf = ndtr(2.5) * ndtr(-3.5) + ndtr(-2.5) * ndtr(-1.5)
    return 2, lambda x: 3.5 - x[:, 0] - 2.0 * (x[:, 1] > 2.5), pf


@problem(TUNING)
def late_switch():
    """Two planes, and a switch between them half a deviation past the line where they cross."""

    def g(x):
        return np.where(x[:, 2] <= 1, 6 + 0.5 * x[:, 0] - x[:, 2], 4 + x[:, 2]) - x[:, 1]

    before = quad(lambda t: stats.norm.pdf(t) * ndtr((t - 6) / np.sqrt(1.25)), -9, 1, epsabs=0)[0]
    return 3, g, before + quad(lambda t: stats.norm.pdf(t) * ndtr(-4 - t), 1, 9, epsabs=0)[0]


@problem(TUNING)
def safe_pockets():
    """Failure is likely, and two safe bands lie deep inside it."""
    edge = 5 / np.sqrt(2) - 2.2

    def g(x):
        gap = np.abs(x[:, 0] - x[:, 1])
        return np.minimum(0.2 + 0.6 * gap**4 - gap / np.sqrt(2), edge - gap)

    roots = np.roots([0.6, 0, 0, -1 / np.sqrt(2), 0.2])
    beyond = (1 - np.r_[np.sort(roots[np.isreal(roots)].real), edge] / 2) ** 2
    return variables(*[Marginal("uniform", loc=-1, scale=2)] * 2), g, beyond @ [1, -1, 1]


@problem(TUNING)
def narrow_band():
    """A resonance: failure in a thin slab."""
    return 3, lambda x: (x @ rotation(3)[0] - 3.0) ** 2 - 0.01, ndtr(-2.9) - ndtr(-3.1)


@problem(HELD_OUT)
def mostly_failing():
    space = variables(
        Marginal("gamma", (2.0,)), Marginal("gamma", (3.0,)), Marginal("gamma", (1.5,))
    )
    return space, lambda x: np.log(x.sum(axis=1) / stats.gamma.ppf(0.9, 6.5)), 0.9


@problem(HELD_OUT)
def fatigue_ratio():
    """A gamma capacity over the sum of three gamma damages, which is a beta-prime variable."""
    space = variables(*(Marginal("gamma", (shape,)) for shape in (25.0, 2.0, 3.0, 1.0)))
    pf = stats.betaprime.sf(1.0, 6, 25)
    return space, lambda x: 1 - (x[:, 1:].sum(axis=1) / x[:, 0]) ** 3, pf


@problem(TUNING)
def correlated_chain_20():
    """The mean of twenty normal variables, each correlated with its neighbours."""
    pairs = [(f"x{i}", f"x{i + 1}", 0.4) for i in range(1, 20)]
    space, spread = variables(*[Marginal()] * 20, correlation=pairs), np.sqrt(20 + 2 * 19 * 0.4)
    return space, lambda x: np.tanh(1 - x.sum(axis=1) / (4.5 * spread)), ndtr(-4.5)


@problem(HELD_OUT)
def two_balls():
    centres, radii = np.array([[3.0, 2.5], [-2.0, -3.5]]), np.array([1.0, 1.3])
    pf = stats.ncx2.cdf(radii**2, 2, np.sum(centres**2, axis=1)).sum()
    return 2, lambda x: np.min(np.sum((x[:, None] - centres) ** 2, axis=2) - radii**2, axis=1), pf


@problem(HELD_OUT)
def wedge():
    """One output, the greater margin of two correlated members: a narrow corner."""

    def g(x):
        v = x @ rotation(3)
        return 2.0 - 0.6 * v[:, 0] + 0.8 * np.abs(v[:, 1])

    return 3, g, normal_mean(lambda t: ndtr(-(2.0 + 0.8 * abs(t)) / 0.6))


@problem(TUNING)
def resultant_force():
    """Two components of a load against a lognormal strength."""
    space = variables(Marginal(), Marginal(), lognormal(5.5, 0.08))
    pf = normal_mean(lambda t: np.exp(-0.5 * (5.5 * np.exp(0.08 * t)) ** 2))
    return space, lambda x: x[:, 2] - np.hypot(x[:, 0], x[:, 1]), pf


@problem(HELD_OUT)
def lost_support():
    """A step in three variables: past a threshold, half of the strength is gone."""

    def g(x):
        return np.where(x[:, 0] + x[:, 1] > 3.5, 2.0, 4.0) - x[:, 2]

    gone = ndtr(-3.5 / np.sqrt(2))
    return 3, g, gone * ndtr(-2.0) + (1 - gone) * ndtr(-4.0)


@problem(HELD_OUT)
def oblique_product_30():
    """A product of two weighted sums of thirty variables."""

    def g(x):
        v = x @ rotation(30)
        return 1.0 - (1 + 0.15 * v[:, 0]) * (1 + 0.1 * v[:, 1]) / 1.8

    def failing(t):
        return ndtr((1 - 1.8 / (1 + 0.1 * t)) / 0.15) if t > -10 else 0.0

    return 30, g, normal_mean(failing)


@problem(HELD_OUT)
def misalignment_8():
    """The length of an offset with eight components, which is not zero at the median."""
    bias = np.linspace(0.0, 0.8, 8)
    pf = stats.ncx2.sf(6.2**2, 8, bias @ bias)
    return 8, lambda x: 6.2 - np.linalg.norm(x + bias, axis=1), pf


@problem(HELD_OUT)
def von_mises():
    """A normal stress and a shear stress of either sign, against a fixed yield stress."""

    def failing(t):
        room = np.sqrt(max(300.0**2 - 3 * (40.0 * t) ** 2, 0.0))
        return ndtr((100.0 - room) / 45.0) + ndtr((-100.0 - room) / 45.0)

    def g(x):
        return 300.0 - np.sqrt((100.0 + 45.0 * x[:, 0]) ** 2 + 3 * (40.0 * x[:, 1]) ** 2)

    return 2, g, normal_mean(failing)


@problem(HELD_OUT)
def two_resonances():
    """A lognormal load at a random speed. The nearer, weaker mode fails only under a high load."""

    def gain(t):
        return 1.0 + 1.2 / (1 + ((t - 1.3) / 0.3) ** 2) + 4.0 / (1 + ((t - 3.1) / 0.4) ** 2)

    def g(x):
        return 3.2 - gain(x[:, 0]) * np.exp(0.12 * x[:, 1] + 0.09 * x[:, 2])

    return 3, g, normal_mean(lambda t: ndtr(np.log(gain(t) / 3.2) / 0.15))


@problem(HELD_OUT)
def corrugated_8():
    """A wavy boundary that lies across all eight variables."""

    def g(x):
        v = x @ rotation(8)
        return 3.5 + 0.3 * np.sin(1.5 * v[:, 1]) - v[:, 0]

    return 8, g, normal_mean(lambda t: ndtr(-3.5 - 0.3 * np.sin(1.5 * t)))
