"""A fit's saved state, which both JSON and pickles hold. docs/saving.md describes the format."""

import contextlib
import dataclasses
import datetime
import json
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxrel._errors import DataError, JaxrelError, ModelError
from jaxrel._files import replacing, to_json
from jaxrel._legacy._states import State, move_level_to_observed
from jaxrel._status import CODES, STATUSES, Status
from jaxrel.catalogue._names import MODELS, find_model
from jaxrel.data._bugs import Bugs
from jaxrel.data._flat import FlatBatch, Kind
from jaxrel.data._histories import HISTORIES, History, flat_of_many, history_at, trusted
from jaxrel.estimation._confirmation import gives_other_loss
from jaxrel.estimation._estimates import Coupling, Estimates, Recipe
from jaxrel.estimation._one_step import OneStep
from jaxrel.estimation._optima import Optima
from jaxrel.models._model import Model
from jaxrel.models._shortcuts import validated
from jaxrel.objectives._least_squares import LeastSquares
from jaxrel.objectives._likelihood import Likelihood, ModifiedScore
from jaxrel.objectives._objective import Objective
from jaxrel.objectives._shrunk import Shrunk
from jaxrel.results._charts import described, in_chart

FORMAT, VERSION = "jaxrel-fit", 3
_OBJECTIVES = {cls()._name: cls for cls in (Likelihood, LeastSquares, ModifiedScore, Shrunk)}
_ADDED = ("penalty", "loss")  # options that earlier formats lack


def state_of(estimates: Estimates, single: bool) -> State:
    """Plain values and arrays, with none of jaxrel's classes."""
    recipe, batch, optima = estimates.recipe, estimates.batch, estimates.optima
    options = {name: value for name, value in vars(recipe.objective).items() if name not in _ADDED}
    if isinstance(recipe.objective, Likelihood) and recipe.objective.weights is None:
        options.pop("weights", None)
    if callable(options.get("weights")) and batch.weights is not None:
        # A function cannot be stored, so the weights that it gave are.
        options["weights"] = batch.weights[np.argmax(batch.size)]
        options.update({"power": 1.0} if "power" in options else {})
    series = [
        {
            "label": None if batch.labels is None else _label(batch.labels[row]),
            "data": data,
            "status": STATUSES[optima.code[row]].value,
            "reason": optima.reason[row],
            "params": dict(
                zip(recipe.model.layout.entries, optima.params[:, row].tolist(), strict=True)
            ),
            "loglik": float(estimates.loglik[row]),
            "loss": float(optima.loss[row]),
            "point": optima.point[:, row].tolist(),
            "drift": optima.drift[:, row].tolist(),
            "pins": estimates.pins[:, row].tolist(),
            "test": estimates.test[:, row].tolist(),
            "weights": None if batch.weights is None else batch.weights[row, : batch.size[row]],
        }
        for row, data in enumerate(_histories(batch))
    ]
    state = {
        "format": FORMAT,
        "version": 1,
        "model": recipe.model.name,
        "built_in": recipe.model.is_builtin,
        "objective": {"name": recipe.objective._name, **options},
        "one_step": recipe.one_step,
        "fixed": recipe.fixed,
        "single": single,
        "series": series,
    }
    if (
        recipe.model.is_plain_formula or not recipe.model.is_builtin
    ):  # the rest still open in version 1
        state |= {"version": 2, "chart": described(recipe.model)}
    if batch.priors is not None:
        state["priors"] = batch.priors
    if recipe.objective._code:
        state["own_code"] = list(recipe.objective._code)
    is_weighted_likelihood = isinstance(recipe.objective, Likelihood) and "weights" in options
    is_of_new_kind = (
        recipe.model.observation or recipe.model.fineness or recipe.model.process.remembers
    )
    if (
        batch.starts is not None
        or {"priors", "own_code"} & set(state)
        or is_weighted_likelihood
        or is_of_new_kind
    ):
        state["version"] = 3
    if recipe.keeps_chart and recipe.model.can_keep_chart(recipe.fixed):
        state |= {"version": 3, "keeps_chart": True}
    if recipe.starts is not None or recipe.thorough:
        state |= {"starts": recipe.starts, "thorough": recipe.thorough}
    if recipe.coupling:
        state["joint"] = recipe.coupling._asdict() | {"batch": _histories(recipe.coupling.batch)}
    return state


def write(state: State, path: str | os.PathLike[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text(to_json(state, indent=None) + "\n", encoding="utf-8")


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[State]:
    """A file's state. Whatever is amiss in it, now or as it is used, is said of the file."""
    try:
        yield json.loads(Path(path).expanduser().read_text(encoding="utf-8"))
    except JaxrelError:
        raise
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, IndexError) as error:
        raise DataError(f"{path} is not a saved jaxrel fit, or is damaged ({error!r}).") from None


def restored(
    state: State, given: Model | None, where: str, own: Objective | None = None
) -> Estimates:
    if state["format"] != FORMAT:
        raise KeyError("format")
    if state["version"] > VERSION:
        raise DataError(
            f"{where} has format version {state['version']}; upgrade jaxrel to read it."
        )
    # Version 0.1 took a built-in model for a user's if a covariate's name had "user " in it.
    if (
        given is None
        and not state["built_in"]
        and not (state["model"] in MODELS and MODELS[state["model"]].uses_covariates)
    ):
        raise ModelError(
            f"{where} holds a fit of your own model {state['model']}; pass it as model=."
        )
    series = state["series"]

    def stacked(key: str) -> np.ndarray:
        return np.array([one[key] for one in series], dtype=float).T

    batch = _batch([one["data"] for one in series])
    if any(one["label"] is not None for one in series):
        batch = dataclasses.replace(
            batch, labels=np.fromiter((_label_from(one["label"]) for one in series), dtype=object)
        )
    if series[0]["weights"] is not None:
        weights = np.zeros((len(batch), batch.size.max()))
        for row, one in zip(weights, series, strict=True):
            row[: len(one["weights"])] = np.array(one["weights"], dtype=float)
        batch = batch.with_weights(weights)
    names = list(series[0]["params"])
    if "priors" in state:
        batch = dataclasses.replace(batch, priors=np.array(state["priors"], dtype=float))
    model = validated(find_model(given or state["model"]), batch.covariate_names)
    model, batch = in_chart(model, state.get("chart")), model.prepared(batch)
    model = model.with_covariates(
        tuple(name for name in names if name not in MODELS.get(model.name, model).layout.entries)
    )
    if model.name != state["model"] or model.layout.entries != names:
        raise ModelError(
            f"The saved fit is of {state['model']}({', '.join(names)}), not of {model!r}."
        )
    options = dict(state["objective"])
    objective = model.objective or _OBJECTIVES[options.pop("name")](**options)
    if code := state.get("own_code"):
        if own is None or type(own) is not type(objective) or list(own._code) != code:
            raise ModelError(
                f"{where} holds a fit with your own {code[0]}; pass the same objective as objective=."
            )
        objective = dataclasses.replace(objective, **own._code)  # type: ignore[type-var]
    fixed = {name: np.array(value, dtype=float) for name, value in state["fixed"].items()}
    params = np.array([list(one["params"].values()) for one in series], dtype=float).T
    codes = np.array([CODES[Status(one["status"])] for one in series])
    reasons = np.array([one["reason"] for one in series], dtype=object)
    optima = Optima(stacked("point"), stacked("drift"), params, stacked("loss"), codes, reasons)
    solver, joint = OneStep({}) if state["one_step"] else None, state.get("joint")
    starts = None if state.get("starts") is None else np.array(state["starts"], dtype=float)
    search = starts, state.get("thorough", False), state.get("keeps_chart", False)
    recipe = Recipe(model, objective, fixed, solver, joint and _coupling(joint), *search)  # type: ignore[arg-type]
    estimates = Estimates(
        recipe, batch, optima, stacked("pins"), stacked("loglik"), stacked("test")
    )
    if state["version"] < 3:
        move_level_to_observed(vars(estimates))
    if code and gives_other_loss(estimates):
        raise ModelError(
            f"The {code[0]} that was given is not the one that {where} was fitted with."
        )
    return estimates


def _coupling(joint: State) -> Coupling:
    arrays = (np.array(joint[key], dtype=float) for key in ("design", "to_natural", "point"))
    return Coupling(
        _batch(joint["batch"]), tuple(joint["names"]), *arrays, np.array(joint["members"])
    )  # type: ignore[call-arg]


def _label(label: object) -> object:
    if isinstance(label, tuple):
        return list(map(_label, label))
    return label if label is None or isinstance(label, str | int | np.integer) else str(label)


def _label_from(saved: object) -> object:
    return tuple(map(_label_from, saved)) if isinstance(saved, list) else saved


def _histories(batch: FlatBatch) -> list[State]:
    whole = batch.with_future_rows(batch.size + batch.ahead, batch.end)

    def one(row: int) -> State:
        if batch.errors[row]:
            return {"error": batch.errors[row]}
        history = history_at(whole, row)
        start = history.start_date and history.start_date.isoformat()
        kind = Kind(batch.kind[row]).name.lower()
        return {
            "kind": kind,
            "planned": int(batch.ahead[row]),
            **{name: value for name, value in vars(history).items() if name != "_doubts"},
            "start_date": start,
            **({"bugs": history.bugs._asdict()} if history.bugs else {}),
        }

    return [one(row) for row in range(len(batch))]


def _batch(histories: list[State]) -> FlatBatch:
    batch = flat_of_many([_history(data) for data in histories])
    return batch.with_future_rows(
        batch.size - [data.get("planned", 0) for data in histories], batch.end
    )


def _history(data: State) -> History | DataError:
    if "error" in data:
        return DataError(data["error"])
    fields: State = {
        k: np.array(data[k], dtype=float) for k in ("times", "counts", "exact") if k in data
    }
    if data["start_date"]:
        fields["start_date"] = datetime.datetime.fromisoformat(data["start_date"])
    fields["unit"] = data.get("unit", "days" if data["start_date"] else None)
    if data.get("start"):
        fields["start"] = float(data["start"])
    if data.get("one_release"):
        fields["one_release"] = True
    if bugs := data.get("bugs"):
        opened, closed = (np.array(bugs[name], dtype=float) for name in ("opened", "closed"))
        fields["bugs"] = Bugs(opened, closed, bugs["only_closed"])
    if "covariates" in data:
        fields["covariates"] = {
            name: np.array(v, dtype=float) for name, v in data["covariates"].items()
        }
    return trusted(HISTORIES[Kind[data["kind"].upper()]], end=float(data["end"]), **fields)
