"""`model`, by which users write their own likelihood or loss."""

from dataclasses import dataclass
from typing import Literal, cast

from jaxrel._errors import check_choice
from jaxrel._typing import Array
from jaxrel.models._decorators import Decorator, decorator_of
from jaxrel.models._domains import Domain
from jaxrel.models._process import Process
from jaxrel.models._terms import OwnTerms, Terms, TermsModel
from jaxrel.objectives._objective import Objective
from jaxrel.objectives._weights import weighted


def model(*, returns: Literal["loglik", "loss"] = "loglik", **domains: Domain) -> Decorator:
    """Make a model from ``function(rows, **parameters)``, which returns one term for each of the `Rows`.

    Args:
        returns: ``"loglik"`` if the terms sum to a log-likelihood, with all its constants. ``"loss"``
            if their sum is to be minimised; the fit then has sandwich errors, and no AIC.
        **domains: Each parameter's domain.

    Examples:
        >>> @jr.model(rate=jr.Positive())
        ... def steady(rows, rate):
        ...     return rows.poisson(lambda t: rate * t)
        >>> print(round(jr.fit(steady, jr.FailureTimes([1, 3], end=8)).params["rate"], 3))
        0.25
    """
    check_choice("returns", returns, ("loglik", "loss"))
    objective = OwnLoss() if returns == "loss" else None
    return decorator_of(
        Terms, domains, None, TermsModel, observation=OwnTerms(), objective=objective
    )


@dataclass(frozen=True)
class OwnLoss(Objective):
    """The sum of a user's terms. The series' weights are all one factor, which gives it a usable scale."""

    _name = "its own loss"
    _has_sandwich = True

    def _loss(self, process: Process) -> Array:
        return self._scores(process).sum()

    def _scores(self, process: Process) -> Array:
        return weighted(cast(Terms, process).terms(), process.series)
