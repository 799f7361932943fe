import numpy as np
import pytest

import jaxrel as jr
from jaxrel.data._padding import padded
from jaxrel.data._sketch import sketch
from jaxrel.estimation import _multistart


@pytest.mark.parametrize("size", [150, 3000])
def test_a_sketch_keeps_sums_over_the_failures(size):
    random = np.random.default_rng(0)
    series = [np.sort(random.random(n) ** 2) for n in (size, size + 7, 5)] + [np.full(size, 0.5)]
    with np.errstate(all="ignore"):
        short = sketch(padded(jr.Batch(series)._flat, np.arange(4), size + 7))
    assert short.capacity <= 128
    for times, nodes, repeats in zip(series, short.edges[:, 1:], short.repeats, strict=True):
        for power in range(4):
            assert repeats @ np.log(nodes) ** power == pytest.approx((np.log(times) ** power).sum())
        assert repeats @ np.log1p(9 * nodes) == pytest.approx(np.log1p(9 * times).sum(), abs=0.01)


def test_a_sketch_that_misleads_is_not_trusted(monkeypatch):
    data = jr.datasets.load("ss1b")
    prefixes = [data.head(size) for size in range(100, 125)]
    expected = jr.fit_many("littlewood", prefixes).loglik

    def too_early(series):
        return series._replace(edges=series.edges**3 / series.end[:, None] ** 2)

    monkeypatch.setattr(_multistart, "_repays_a_sketch", lambda problem, chunk: True)
    monkeypatch.setattr(_multistart, "sketch", too_early)
    np.testing.assert_allclose(jr.fit_many("littlewood", prefixes).loglik, expected, atol=1e-6)
