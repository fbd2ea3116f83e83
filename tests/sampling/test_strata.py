import numpy as np
import pytest
from scipy.special import ndtr

from distrel.sampling.strata import stratify


def test_the_strata_give_a_rare_event_of_many_regions_and_its_error():
    rng, pf = np.random.default_rng(0), 1 - (1 - 2 * ndtr(-4.5)) ** 10
    samples = [
        stratify(lambda u: 50 * (abs(u).max(axis=1) - 4.5), 10, 1000, rng) for _ in range(60)
    ]
    means, variances = np.transpose([each.mean(1.0 * (each.score > 0)) for each in samples])
    assert samples[0].mass.sum() == pytest.approx(1)
    assert means.mean() == pytest.approx(pf, rel=0.1)
    assert variances.mean() == pytest.approx(means.var(), rel=0.5)
