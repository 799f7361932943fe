"""From the state that a release pickled for an object, to today's."""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

State = dict[str, Any]  # a pickle may hold anything


class Calendar(NamedTuple):
    """How 88ea4d7 held a ``start_date``."""

    start: datetime.datetime


class Upgraded:
    """For a class whose attributes have changed since a release pickled it."""

    def __setstate__(self, state: State) -> None:
        vars(self).update(upgraded(self, state))


class OldModel:
    """What the functions in 88ea4d7's pickles read from a `Model`."""

    _spec: Any

    @property
    def _chart(self) -> object:
        return self._spec.chart


class OldDomain:
    """What the functions in 88ea4d7's pickles call on a `Domain`."""

    def _value(self: Any, coordinate: object, series: object) -> object:
        return self._scale().value(coordinate, series)


def upgraded(thing: object, state: State) -> State:
    """An object's pickled state, as today's code would have written it."""
    upgrade = next(
        _UPGRADES[cls.__name__] for cls in type(thing).__mro__ if cls.__name__ in _UPGRADES
    )
    return upgrade(dict(state))


def _history(state: State) -> State:
    if calendar := state.pop("_calendar", None):
        state |= {"start_date": calendar.start, "unit": "days"}
    return state


def _batch(state: State) -> State:
    state = {name.lstrip("_"): value for name, value in state.items()}
    if calendar := state.pop("calendar", None):  # one for all the series
        size = len(state["size"])
        state["start_dates"] = np.full(size, calendar.start, dtype=object)
        state["units"] = np.full(size, "days", dtype=object)
    return state


def _model(state: State) -> State:
    return {"is_plain_formula" if name == "typed" else name: value for name, value in state.items()}


def _prediction(state: State) -> State:
    return {"_rate_variance" if name == "_doubt" else name: value for name, value in state.items()}


def _estimates(state: State) -> State:
    """What had been worked out from its fields, and kept, may be in other coordinates."""
    state = {name: state[name] for name in ("recipe", "batch", "optima", "pins", "loglik", "test")}
    state["batch"] = getattr(state["batch"], "_flat", state["batch"])  # 88ea4d7 held a public batch
    if not state["recipe"].keeps_chart:  # as in every released recipe
        move_level_to_observed(state)
    return state


def move_level_to_observed(estimates: State) -> None:
    """Before format version 3, a late start's level counted the failures from time 0.

    It now counts those in the time observed, and at an optimum those are the failures seen.
    """
    if estimates["batch"].starts is not None and estimates["recipe"].working_model.multiplier:
        level = estimates["optima"].point[0]
        level[(estimates["batch"].start > 0) & ~np.isnan(level)] = 0.0


def _backtest(state: State) -> State:
    """Both releases stored the replay and the predictions themselves."""
    if "_record" not in state:
        return state
    replay, scored, predictions = state["_record"], state["_scored"], state["_predictions"]
    return {
        "known": state["known"],
        "outcomes": state["outcomes"],
        "size": len(replay.data),
        "of_counts": replay.horizons is not None,
        "logs": state["_logs"],
        "means": {name: each.mean[scored] for name, each in predictions.items()},
        "medians": {name: each.quantile(0.5)[scored] for name, each in predictions.items()},
    }


def _comparison(state: State) -> State:
    return {name.lstrip("_"): value for name, value in state.items()}


def _report(state: State) -> State:
    """88ea4d7's answers are from its best model, and neither release knew of doubts."""
    if "_data" not in state:
        return state
    state = {name.lstrip("_"): value for name, value in state.items()}
    names = ("horizon", "mission", "target", "level")
    state["questions"] = tuple(state.get("questions") or (state[name] for name in names))
    state["backlog"] = state.get("backlog") and tuple(state["backlog"])
    limits = {"target": state["target_met"], "backlog": state.get("backlog_met")}
    return {
        "failures": state["data"].failures,
        "trend": state["comparison"].trend,
        "met": {limit for limit, is_met in limits.items() if is_met},
        "doubts": [],
        **dict.fromkeys(
            ["track_record", "target_probability", "counter", "selection", "backlog_met"]
        ),
        **state,
    }


def _joint_fit(state: State) -> State:
    return state["_joint"].upgraded(state) if "_joint" in state else state


_UPGRADES: dict[str, Callable[[State], State]] = {
    "History": _history, "Batch": _batch, "ModelSpec": _model,
    "Prediction": _prediction, "Estimates": _estimates,
    "Backtest": _backtest, "Comparison": _comparison, "Report": _report, "JointFit": _joint_fit,
}  # fmt: skip
