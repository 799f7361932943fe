"""`fit_joint`, which checks a request and chooses between sharing and partial pooling."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxrel._errors import JaxrelError, ModelError
from jaxrel._tolerances import PRECISE_LOSS, SAME_LOSS
from jaxrel.catalogue._names import find_parametric
from jaxrel.data._histories import Many, flat_of_many
from jaxrel.estimation._confirmation import UNCONFIRMED, unconfirmed
from jaxrel.estimation._joint import JointProblem, coupling_of, entries_of
from jaxrel.estimation._refinement import FINER, FINEST, TOO_ROUGH, integration_errors
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._shortcuts import check_derivatives, suited, validated, without_shortcuts
from jaxrel.results._fit import estimates_of
from jaxrel.results._joint import JointFit
from jaxrel.results._pooled import pooled


@np.errstate(all="ignore")
def fit_joint(
    model: str | Model,
    data: Many,
    *,
    shared: Sequence[str] = (),
    metrics: object = None,
    varying: Sequence[str] = (),
) -> JointFit:
    """Fit many series at once, so that each borrows strength from the others.

    Args:
        model: A name, or a model.
        data: As for `fit_many`.
        shared: Parameters with one value for all. Sharing every one pools copies of one system.
        metrics: A mapping or frame of columns, with a row for each series. The log of each series' level
            is then linear in them. The level is ``faults``, or else the parameter that multiplies the hazard.
        varying: Parameters whose logs are normal across the series. Their means and spreads are
            estimated, and each series' fit is drawn toward the others as far as its data allow.

    Examples:
        >>> names = ["sys1", "sys2", "sys3"]
        >>> logs = {name: jr.datasets.load(name) for name in names}
        >>> print(jr.fit_joint("goel-okumoto", logs, shared=["rate"]).fits.params["faults"].round())
        [142.  55.  41.]
    """
    batch = flat_of_many(data)
    spec = suited(validated(find_parametric(model, "fitted jointly"), batch.covariate_names), batch)
    check_derivatives(spec)
    same, drawn = entries_of(spec, shared), entries_of(spec, varying)
    if not (same or drawn) and metrics is None:
        raise JaxrelError("Give shared=, varying= or metrics=; with none of them, use fit_many.")
    if both := [name for name in drawn if name in same]:
        raise JaxrelError(f"{both[0]} cannot be both shared and varying.")
    coupling = coupling_of(spec, batch, same, metrics)

    def fit(spec: ModelSpec) -> JointFit:
        return pooled(spec, coupling, drawn) if drawn else JointFit(JointProblem(spec, coupling))

    found = _precise(fit, spec)
    if unconfirmed(estimates_of(found.fits)).any():
        found = _precise(fit, without_shortcuts(spec))
        if unconfirmed(estimates_of(found.fits)).any():
            raise ModelError(UNCONFIRMED)
    return found


def _precise(fit: Callable[[ModelSpec], JointFit], spec: ModelSpec) -> JointFit:
    """In as fine steps as an integrated intensity needs."""
    found = fit(spec)
    if spec.fineness is None:
        return found
    error = np.nan_to_num(integration_errors(estimates_of(found.fits))).max()
    if error > PRECISE_LOSS and spec.fineness < FINEST:
        return _precise(fit, spec.with_fineness(FINER * spec.fineness))
    if error > SAME_LOSS:
        raise ModelError(TOO_ROUGH.format("the best parameters found"))
    return found
