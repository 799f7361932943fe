"""The ways to write a model. The built-in ones use them too."""

import inspect
from collections.abc import Callable, Mapping
from typing import Literal, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxrel._errors import ModelError, check_amounts, check_choice
from jaxrel.models._domains import Domain, Faults, MeanFaults
from jaxrel.models._intensity import Intensity, IntensityModel
from jaxrel.models._markov import Markov, PerFault, Renewing
from jaxrel.models._memory import MemoryModel, Remembering
from jaxrel.models._model import Model, ModelSpec
from jaxrel.models._poisson import MeanValue, ShareFound
from jaxrel.models._process import Process

Decorator = Callable[[Callable[..., object]], Model]
Given = TypeVar("Given")


def nhpp(
    *,
    returns: Literal["share", "mean", "intensity"] = "share",
    multiplier: str | None = None,
    **domains: Domain | ArrayLike,
) -> Decorator:
    """Make a non-homogeneous Poisson process from ``function(t, **parameters)``.

    Args:
        returns: ``"share"`` if the function is the share of all faults found by time t; the
            parameter ``faults`` is then added, to multiply it. ``"mean"`` if it is the expected
            number of failures by time t. ``"intensity"`` if it is their rate at t, which is then
            integrated for you. If that function's second argument is no parameter, it is given the
            mean so far, which makes a differential equation.
        multiplier: With ``"mean"``, a parameter a power of which multiplies the whole function.
            It is then estimated in closed form.
        **domains: Each parameter's domain, such as ``scale=Positive(unit="time")``. For an
            intensity, ``breaks=`` may list the times at which it jumps.

    Examples:
        >>> @jr.nhpp(returns="mean", a=jr.Positive(), b=jr.Positive())
        ... def duane(t, a, b):
        ...     return a * t**b
        >>> duane
        <Model duane(a, b)>
    """
    check_choice("returns", returns, ("share", "mean", "intensity"))
    breaks = _options(domains, "breaks").get("breaks")
    if returns == "intensity":
        return _of_intensity(_checked(domains, multiplier), multiplier, breaks)
    if breaks is not None:
        raise ModelError('breaks= is for returns="intensity". A mean value needs no integration.')
    if returns == "mean":
        return decorator_of(MeanValue, domains, multiplier)
    if multiplier or "faults" in domains:
        raise ModelError(
            "A share of faults is multiplied by the parameter faults, which is added for you. "
            'To write the whole mean value yourself, pass returns="mean".'
        )
    return decorator_of(ShareFound, {"faults": MeanFaults(), **domains}, "faults")


def markov(
    *,
    clock: Literal["time", "gap"] = "time",
    multiplier: str | None = None,
    per_fault: bool = False,
    **domains: object,
) -> Decorator:
    """Make a model whose hazard depends on the failures so far, from ``function(t, i, **parameters)``.

    The function is the hazard accumulated from 0 to t, with the number of failures held at i.

    Args:
        clock: Whether t runs from the start of testing, or from the latest failure.
        multiplier: A parameter that multiplies the whole function, to estimate in closed form.
        per_fault: Whether the function is (faults − i) times a function of t, where ``faults``
            has the domain `Faults`. The model then takes counts too, as binomial.
        **domains: Each parameter's domain. With ``after=`` and ``initial=``, the function takes a
            state in place of i. That starts as ``initial``: numbers in any container, or a function of
            the parameters that returns them. Each failure changes it to ``after(state, gap, **parameters)``.

    Examples:
        >>> @jr.markov(faults=jr.Faults(), rate=jr.Positive())
        ... def squared(t, i, faults, rate):
        ...     return rate * (faults - i) ** 2 * t
        >>> squared
        <Model squared(faults, rate)>
    """
    check_choice("clock", clock, ("time", "gap"))
    if state := _options(domains, "after", "initial"):
        if len(state) < 2 or not callable(state["after"]) or per_fault:
            raise ModelError(
                "A state needs initial= and a function as after=, and takes no per_fault."
            )
        return decorator_of(
            Remembering, domains, multiplier, MemoryModel, restarts=clock == "gap", **state
        )
    if per_fault and (clock == "gap" or not any(isinstance(d, Faults) for d in domains.values())):
        raise ModelError('per_fault needs clock="time" and a parameter with the domain Faults().')
    process = PerFault if per_fault else Renewing if clock == "gap" else Markov
    return decorator_of(process, domains, multiplier)


def _options(keywords: dict[str, Given], *names: str) -> dict[str, Given]:
    """Take these out of the keywords, unless their value is a domain and so they name parameters."""
    given = [name for name in names if name in keywords and not isinstance(keywords[name], Domain)]
    return {name: keywords.pop(name) for name in given}


def _of_intensity(
    domains: Mapping[str, Domain], multiplier: str | None, breaks: object
) -> Decorator:
    times = () if breaks is None else tuple(np.unique(check_amounts("breaks", breaks)).tolist())

    def decorate(function: Callable[..., object]) -> Model:
        takes_mean = any(
            given.name not in domains
            and given.default is given.empty
            and given.kind <= given.POSITIONAL_OR_KEYWORD
            for given in list(inspect.signature(function).parameters.values())[1:2]
        )
        own = {"breaks": times, "takes_mean": takes_mean}
        return decorator_of(Intensity, domains, multiplier, IntensityModel, **own)(function)

    return decorate


def _checked(keywords: Mapping[str, object], multiplier: str | None) -> dict[str, Domain]:
    for name, domain in keywords.items():
        if not isinstance(domain, Domain):
            raise ModelError(f"{name} needs a domain, such as Positive(), not {domain!r}.")
    if not keywords:
        raise ModelError("A model needs at least one parameter.")
    if multiplier is not None and multiplier not in keywords:
        raise ModelError(f"The multiplier {multiplier!r} is not one of the parameters.")
    return cast(dict[str, Domain], keywords)


def decorator_of(
    process: type[Process], keywords: Mapping[str, object], multiplier: str | None,
    kind: Callable[..., ModelSpec] = ModelSpec, **fields: object,
) -> Decorator:  # fmt: skip
    domains = _checked(keywords, multiplier)

    def decorate(function: Callable[..., object]) -> Model:
        name = getattr(function, "__name__", "model")
        return kind(name, domains, function, process, multiplier, **fields).public

    return decorate
