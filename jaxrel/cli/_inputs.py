"""From the command line's words to data, models and options."""

import runpy
from argparse import Namespace
from pathlib import Path

from jaxrel import datasets
from jaxrel._errors import DataError, JaxrelError, ModelError, unknown
from jaxrel.cli._read import reading_options
from jaxrel.data._histories import History
from jaxrel.models._model import Model
from jaxrel.objectives._least_squares import LeastSquares
from jaxrel.objectives._likelihood import ModifiedScore
from jaxrel.objectives._objective import Objective
from jaxrel.predictors._resolve import ModelPredictor, resolve
from jaxrel.reading._options import ReadOptions
from jaxrel.reading._reading import reading_of


def history(arguments: Namespace) -> History:
    name, options = arguments.data, reading_options(arguments)
    if name == "-" or Path(name).exists() or Path(name).suffix:
        return reading_of(name, options).history
    if name not in datasets.names():
        raise DataError(f"There is no file {name}. {unknown('data set', name, datasets.names())}")
    if options != ReadOptions():
        raise DataError(
            f"{name} is a built-in data set, so the options for reading a file do not apply."
        )
    return datasets.load(name)


def model(name: str) -> str | Model:
    path, _, attribute = name.rpartition(":")
    if not path.endswith(".py"):
        return name
    try:
        found = runpy.run_path(path)
    except Exception as error:
        raise ModelError(f"{path} cannot be run: {type(error).__name__}: {error}") from None
    models = {key: value for key, value in found.items() if isinstance(value, Model)}
    if attribute not in models:
        raise ModelError(f"{path}: {unknown('model', attribute, models)}")
    return models[attribute]


def estimator(arguments: Namespace) -> ModelPredictor:
    if arguments.weights and arguments.objective not in (None, "least-squares"):
        raise JaxrelError("--weights goes with --objective least-squares.")
    objective: Objective | None = None
    if arguments.weights or arguments.objective == "least-squares":
        objective = LeastSquares(arguments.weights)
    elif arguments.objective == "modified-score":
        objective = ModifiedScore()
    fixed = dict(arguments.fixed) if arguments.fixed else None
    chosen = resolve(
        model(arguments.model), objective=objective, solver=arguments.solver, fixed=fixed
    )
    if not isinstance(chosen, ModelPredictor):
        raise ModelError(
            f"{chosen.name} only predicts the next gap; use it through jaxrel.backtest in Python."
        )
    return chosen
