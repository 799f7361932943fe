"""Is there a change point?"""

from typing import NamedTuple

import numpy as np

from jaxrel.catalogue._clocks import change_point
from jaxrel.data._histories import History, flat_of
from jaxrel.models._model import Model
from jaxrel.predictors._resolve import Estimator, ModelPredictor
from jaxrel.results._fit import Fit, estimates_of, require_sound


class ChangePointTest(NamedTuple):
    """Twice the gain in log-likelihood, its p-value, the replicates behind that, and the fit."""

    statistic: float
    p_value: float
    replicates: int
    fit: Fit


def change_point_test(
    model: str | Model, data: History, replicates: int = 200, seed: object = 0
) -> ChangePointTest:
    """Test a model against its `change_point` version, by the bootstrap.

    The likelihood ratio is not chi-squared here, as without a change there is no time to estimate.

    Examples:
        >>> data = jr.FailureCounts([9, 11, 10, 12, 2, 3, 1, 2])
        >>> print(jr.change_point_test("poisson", data, replicates=39).p_value)
        0.025
    """
    changing = ModelPredictor(Estimator(change_point(model)))
    plain = ModelPredictor(Estimator(model)).fit(flat_of(data), single=True)
    changed = changing.fit(flat_of(data), single=True)
    require_sound(changed)
    drawn = estimates_of(plain.bootstrap(replicates, seed))
    refits = estimates_of(changing.fit(drawn.batch))
    gains = (refits.loglik - drawn.loglik)[refits.ok & drawn.ok]
    gain = changed.loglik - plain.loglik
    p_value = float((np.sum(gains >= gain) + 1) / (len(gains) + 1))
    return ChangePointTest(2 * gain, p_value, len(gains), changed)
