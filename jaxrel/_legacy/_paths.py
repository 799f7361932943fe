"""Modules and names that released pickles refer to, and where those are now."""

import importlib

# An old module's names are looked up in each of these in turn.
_MOVED = {
    "_graphs": ["graphs._tools"],
    "data._batch": ["data._histories"],
    "data._histories": ["_legacy._states"],
    "models._built_in": ["catalogue._built_in"],
    "models._catalogue": ["catalogue._standard"],
    "models._charts": ["catalogue._charts"],
    "models._effort": ["catalogue._effort"],
    "models._families": ["models._laws"],
    "models._literature": ["catalogue._literature"],
    "models._phase_type": ["catalogue._phase_type"],
    **{
        f"predictors._{name}": [f"forecasting._{name}", "forecasting._forecasters"]
        for name in ("closing", "mixture", "windows")
    },
    "predictors._drift": [
        "forecasting._old_names",
        "forecasting._drift",
        "forecasting._forecasters",
    ],
    "forecasting._queue": ["forecasting._old_names"],
    "models._model": ["results._old_names"],
    "evaluation._ensemble": ["predictors._ensemble", "predictors._resolve"],
    "evaluation._predictors": ["predictors._resolve"],
    "evaluation._record": ["predictors._replay"],
    "forecasting._forecaster": ["forecasting._answers"],
    "inference": [],
    "inference._allocation": ["planning._allocation"],
    "inference._bootstrap": ["uncertainty._bootstrap"],
    "inference._engine": ["estimation._optima"],
    "inference._estimates": ["estimation._estimates"],
    "inference._fit": ["results._fit"],
    "inference._forecasts": ["results._answers", "_interval"],
    "inference._joint": ["results._joint", "results._old_names"],
    "inference._one_step": ["estimation._one_step"],
    "inference._prediction": ["uncertainty._prediction"],
    "inference._status": ["_status"],
    "models._registry": ["results._old_names", "catalogue._names"],
    "nonparametric._kernel": ["catalogue._kernel"],
}
_RENAMED = {
    "Family": "Law",
    "Record": "Replay",
    "Forecaster": "Answers",
    "find_model": "model_named",
}


def homes_of(module: str) -> list[str] | None:
    """None for a module that no release had. A folder has none of its own."""
    return _MOVED.get(module.removeprefix("jaxrel."))


def find(module: str, name: str) -> object:
    if not name.startswith("__"):  # Python asks every module for those
        for home in homes_of(module) or ():
            names = vars(importlib.import_module(f"jaxrel.{home}"))
            if (current := _RENAMED.get(name, name)) in names:
                return names[current]
    raise AttributeError(f"module {module!r} has no attribute {name!r}")
