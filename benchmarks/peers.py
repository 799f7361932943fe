"""The same fits in pysrat and SurPyval."""

import warnings

import numpy as np

PYSRAT = {
    "goel-okumoto": "Exponential",
    "gamma": "Gamma",
    "pareto": "Pareto2",
    "weibull": "LogExtremeValueMin",
    "lognormal": "LogNormal",
    "log-logistic": "LogLogistic",
    "frechet": "LogExtremeValueMax",
    "truncated-normal": "TruncatedNormal",
    "inflection-s": "TruncatedLogistic",
    "truncated-gumbel-max": "TruncatedExtremeValueMax",
    "gompertz": "TruncatedExtremeValueMin",
}
SURPYVAL = {
    "goel-okumoto": "GoelOkumoto",
    "delayed-s": "YamadaDelayedS",
    "musa-okumoto": "MusaOkumoto",
    "power-law": "CrowAMSAA",
    "cox-lewis": "CoxLewis",
    "rayleigh": "RayleighDefects",
    "inflection-s": "InflectionS",
}


def pysrat_data(data):
    from pysrat.data.nhpp import NHPPData

    widths = np.diff(data.times, prepend=0.0)
    if data.counts is None:
        return NHPPData.from_intervals(intervals=widths, te=data.end - data.times[-1])
    return NHPPData.from_intervals(intervals=widths, counts=data.counts.astype(int))


def pysrat_loglik(model, data):
    """``data`` is already in pysrat's form, so that converting it is not timed."""
    import pysrat.nhpp.models

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(pysrat.nhpp.models, f"{PYSRAT[model]}NHPP")().fit(data).llf_


def surpyval_loglik(model, data):
    """NaN where SurPyval refuses the data."""
    import surpyval.recurrent

    censored = int(data.end > data.times[-1])
    times, flags = [*data.times, *[data.end] * censored], [0] * len(data) + [1] * censored
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = getattr(surpyval.recurrent, SURPYVAL[model]).fit(x=times, c=flags)
        except ValueError:
            return np.nan
    return float(np.log(fit.iif(data.times)).sum() - fit.cif(data.end))
