"""Is there a change point?"""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.data._batch import as_history
from jaxrel.data._histories import History
from jaxrel.evaluation._predictors import Estimator
from jaxrel.inference._fit import Fit
from jaxrel.models._model import Model
from jaxrel.models._wrappers import change_point


class ChangePointTest(NamedTuple):
    """Twice the gain in log-likelihood, its p-value, the replicates behind that, and the fit."""

    statistic: float
    p_value: float
    replicates: int
    fit: Fit


def change_point_test(
    model: str | Model, data: History, replicates: int = 200, seed: Any = 0
) -> ChangePointTest:
    """Test a model against its `change_point` version, by the bootstrap.

    The likelihood ratio is not chi-squared here, as without a change there is no time to estimate.
    """
    batch, changing = as_history(data)._batch(), Estimator(change_point(model))
    plain, changed = Estimator(model)._fit(batch, single=True), changing._fit(batch, single=True)
    changed._require_sound()
    drawn = plain.bootstrap(replicates, seed)
    refits = changing._fit(drawn.data)
    gains = (refits.loglik - drawn.loglik)[refits._estimates.ok & drawn._estimates.ok]
    gain = changed.loglik - plain.loglik
    return ChangePointTest(
        2 * gain, float((np.sum(gains >= gain) + 1) / (len(gains) + 1)), len(gains), changed
    )
