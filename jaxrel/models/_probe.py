"""Evaluate a user's formula, with its derivatives, at trial parameters and times."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel._errors import ModelError
from jaxrel._precision import double_precision
from jaxrel._typing import Array
from jaxrel.graphs._tools import fingerprint
from jaxrel.models._dimensions import Dimension, declared
from jaxrel.models._domains import Domain, Faults, Fraction, Real
from jaxrel.models._laws import Identity, Share
from jaxrel.models._layout import Layout
from jaxrel.models._markov import Markov
from jaxrel.models._model import ModelSpec
from jaxrel.models._poisson import ShareFound
from jaxrel.models._process import slope

# In test periods. The last time shows whether a share of the faults ever passes 1.
TIMES = np.concatenate(
    [[0.0], np.geomspace(1e-3, 0.1, 8, endpoint=False), np.linspace(0.1, 1, 19), [1e4]]
)
WITHIN = slice(1, -1)  # the times inside the test period
TRIALS = 48


class Curves(NamedTuple):
    """A formula's values and derivatives, as (trial, failures seen, time)."""

    value: np.ndarray
    in_log_time: np.ndarray
    in_params: np.ndarray  # with a last axis for the parameters

    def of_trials(self, trials: np.ndarray) -> "Curves":
        return Curves(*(part[trials] for part in self))


class Probe:
    """The formula, compiled once. If it returns a law, its curve is the law's standard variable."""

    def __init__(self, model: ModelSpec) -> None:
        self.domains = Layout(own_domains(model)).domains
        self.counts_failures = issubclass(model.process, Markov)
        kinds = []

        def curve(t: Array, seen: Array, period: Array, values: Array) -> Array:
            value = _called(model, t, seen, period, values)
            kinds.append(isinstance(value, Share))
            law, variable = value if isinstance(value, Share) else (Identity(), value)
            return jnp.broadcast_to((variable - law._location) / law._width, t.shape)

        def derivatives(values: Array, t: Array, seen: Array, period: Array) -> tuple[Array, ...]:
            stretched = slope(lambda factor: curve(t * factor, seen, period * factor, values), 1.0)
            return *stretched, jax.jacfwd(curve, 3)(t, seen, period, values)

        try:
            with double_precision():
                examples = np.ones((TRIALS, len(self.domains))), TIMES, TIMES, np.ones(())
                over_trials = jax.vmap(derivatives, (0, None, None, None))
                self._compiled = quickly_compiled(over_trials, *examples)
        except Exception as error:
            raise _untraceable(model, error) from error
        self.is_law: bool = kinds[0]

    def __call__(self, trials: np.ndarray, period: float, seen: np.ndarray) -> Curves:
        """At `TIMES` in a test of this length, for any number of trials and each count in ``seen``."""
        counts = seen if self.counts_failures else seen[:1]
        rows = [
            self.at(trials, TIMES * period, np.full_like(TIMES, count), period) for count in counts
        ]
        return Curves(*(np.stack(parts, axis=1) for parts in zip(*rows, strict=True)))

    def at(
        self, trials: np.ndarray, times: np.ndarray, seen: np.ndarray, period: float
    ) -> list[np.ndarray]:
        """The fields of `Curves`, as (trial, time), at as many times as `TIMES` has."""
        calls = -(-len(trials) // TRIALS)
        padded = np.resize(trials, (calls, TRIALS, len(self.domains)))
        with double_precision():
            pieces = [
                jax.device_get(self._compiled(piece, times, seen, np.array(1.0 * period)))
                for piece in padded
            ]
        return [np.concatenate(parts)[: len(trials)] for parts in zip(*pieces, strict=True)]


def quickly_compiled(function: Callable[..., object], *examples: np.ndarray) -> jax.stages.Compiled:
    """Without the optimiser, which takes longer than a few trials do."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    lowered = jax.jit(function).lower(*examples)
    try:
        return lowered.compile(options)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError:  # an XLA that no longer has these options
        return lowered.compile()


def own_domains(model: ModelSpec) -> dict[str, Domain]:
    """The parameters that the function takes."""
    added = [*(model.observation.domains if model.observation else ())]
    added += ["faults"] * issubclass(model.process, ShareFound)
    return {name: domain for name, domain in model.domains.items() if name not in added}


def trial_values(domains: Mapping[str, Domain], failures: float = 0.0) -> np.ndarray:
    """(trial, parameter), free of units: ordinary values first, and then more extreme ones."""
    random, widths = np.random.default_rng(0), np.repeat([0.4, 1.0, 2.5], TRIALS // 3)
    scores = random.standard_normal((len(domains), TRIALS)) * widths
    for row, domain in zip(scores, domains.values(), strict=True):
        if isinstance(domain, Fraction):
            row[:] = 1 / (1 + np.exp(-row))
        elif not isinstance(domain, Real):
            row[:] = np.exp(row) + (10 + failures) * isinstance(domain, Faults)
    return scores.T


def in_period(
    trials: np.ndarray, domains: Mapping[str, Domain], units: Mapping[str, Dimension], period: float, factor: float = 1.0
) -> np.ndarray:  # fmt: skip
    """The parameters for a test of this length, with so many times the failures."""
    named, values = dict(zip(domains, trials.T, strict=True)), trials.copy()
    for column, (name, domain) in zip(values.T, domains.items(), strict=True):
        unit = units.get(name) or declared(domain)
        column[:] = unit.scaled(named[name], named, np.log(np.array(period))) * factor**unit.count
    return values


def check_forward_mode(model: ModelSpec) -> None:
    """What `Probe` finds out by compiling, for a model that has too many parameters to probe."""

    def total(values: Array) -> Array:
        value = _called(model, jnp.asarray(TIMES), jnp.asarray(TIMES), jnp.ones(()), values)
        return jnp.sum(value.value if isinstance(value, Share) else value)

    try:
        with double_precision():
            jax.jit(lambda values: slope(total, values)).lower(
                np.ones(len(Layout(own_domains(model))))
            )
    except Exception as error:
        raise _untraceable(model, error) from error


def digest_of(model: ModelSpec) -> str:
    """Of what the function computes now. It may refer to values that change between fits."""

    def parts(t: Array, values: Array) -> list[object]:
        value = _called(model, t, t, t[-2], values)
        return [value.value, *vars(value.law).values()] if isinstance(value, Share) else [value]

    try:
        with double_precision():
            return fingerprint(
                lambda *a: jax.tree.leaves(parts(*a)),
                TIMES,
                np.ones(len(Layout(own_domains(model)))),
            )
    except Exception as error:
        raise _untraceable(model, error) from error


def _called(model: ModelSpec, t: Array, seen: Array, period: Array, values: Array) -> Array | Share:
    return model.process.curve(model, Layout(own_domains(model)).named(values), t, seen, period)


def _untraceable(model: ModelSpec, error: Exception) -> ModelError:
    if isinstance(error, ModelError):
        return error
    cause = str(error).strip().partition("\n")[0]
    if "custom_vjp" in cause:
        return ModelError(
            f"The model {model.name} calls something that has no forward derivative, such as odeint or "
            'a solver with a custom_vjp. Write a differential equation under nhpp(returns="intensity"), '
            "or with diffrax pass adjoint=diffrax.ForwardMode()."
        )
    if isinstance(error, KeyError) and not model.process.has_hazard:
        return ModelError(
            f"The model {model.name} asks for {cause}, and the data have no such covariate."
        )
    return ModelError(
        f"The model {model.name} cannot be traced by JAX: {cause.rstrip('.')}. It must be written with "
        "jax.numpy, with jnp.where in place of if, and with one argument for each parameter."
    )
