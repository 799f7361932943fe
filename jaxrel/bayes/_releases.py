"""A prior for the next release, from the releases before it."""

import warnings

import numpy as np

from jaxrel._errors import DataError
from jaxrel._status import Status
from jaxrel.bayes._priors import Beta, LogStudent, Prior, Student
from jaxrel.catalogue._names import find_parametric
from jaxrel.data._histories import Many, flat_of_many
from jaxrel.estimation._driver import estimate_batch
from jaxrel.estimation._request import recipe_for
from jaxrel.models._domains import Fraction, Real
from jaxrel.models._model import Model
from jaxrel.models._shortcuts import bound
from jaxrel.results._fit import Fit


def from_releases(model: str | Model, releases: Many) -> dict[str, Prior]:
    """Priors for a release that is like some earlier ones, allowing for the spread between them.

    Each is the law of one more draw from the releases' estimates, in logs for a positive parameter.
    With few releases its tails are heavy, so that the data can overrule it.

    Args:
        model: A name, or a model.
        releases: Two or more histories, in the same unit of time as the next.

    Examples:
        >>> names = ["sys1", "sys2", "sys3"]
        >>> logs = {name: jr.datasets.load(name) for name in names}
        >>> print(jr.priors.from_releases("goel-okumoto", logs)["faults"].quantile(0.5).round())
        67.0
    """
    batch = flat_of_many(releases)
    batch.check_one_unit("A prior from earlier releases")
    spec = bound(find_parametric(model, "given a prior"), batch)
    estimates = estimate_batch(recipe_for(spec, len(batch)), batch)
    fits = Fit(estimates)
    values = estimates.optima.params
    is_real = spec.layout.least[:, None] < 0
    finite = (np.isfinite(values) & ((values > 0) | is_real)).all(axis=0)
    usable = finite & np.array(
        [status in (Status.CONVERGED, Status.AT_BOUND) for status in fits.status]
    )
    names = np.arange(len(batch)) if batch.labels is None else batch.labels
    lacking = (
        f"{spec.name} has no finite estimates for release {', '.join(map(str, names[~usable]))}"
    )
    if (size := usable.sum()) < 2:
        raise DataError(
            f"A prior needs two or more releases{f', and {lacking}' * (not usable.all())}."
        )
    if not usable.all():
        warnings.warn(
            f"{lacking}, so the prior rests on the rest, and may be too hopeful.", stacklevel=2
        )
    priors: dict[str, Prior] = {}
    variances = np.diagonal(fits[usable].cov(), axis1=1, axis2=2).T
    for (name, domain), own, each in zip(
        spec.layout.domains.items(), values[:, usable], variances, strict=True
    ):
        scaled, slope = (own, 1.0) if isinstance(domain, Real | Fraction) else (np.log(own), own)
        # Releases that agree by chance must not make a prior surer than one release's own data.
        variance = max(scaled.var(ddof=1), np.nan_to_num(each / slope**2).mean(), 1e-12)
        mean, variance = float(scaled.mean()), float(variance * (1 + 1 / size))
        if isinstance(domain, Fraction):
            mean = min(mean, 1 - 1e-6)
            weight = max(mean * (1 - mean) / (4 * variance) - 1, 1.0)
            priors[name] = Beta(mean * weight, (1 - mean) * weight)
        else:
            priors[name] = (Student if isinstance(domain, Real) else LogStudent)(
                mean, variance**0.5, int(size) - 1
            )
    return priors
