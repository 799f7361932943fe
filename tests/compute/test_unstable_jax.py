"""If a part of JAX that is not stable goes or changes, jaxrel loses speed and gives the same answers."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from scipy import optimize

import jaxrel as jr
from jaxrel.compute import _compile
from jaxrel.graphs import _tools

WITHOUT_THEM = """
import json, sys, warnings
import jax, jax.numpy as jnp

for module in ("jax.extend", "jax.extend.core", "jax.experimental.serialize_executable"):
    sys.modules[module] = None
for name in ("eval_jaxpr", "eval_context", "Tracer"):
    delattr(jax.core, name)

import jaxrel as jr

@jr.nhpp(returns="mean", a=jr.Positive(), b=jr.Positive())
def typed(t, a, b):
    return a * (1 - jnp.exp(-b * t))

data, flat = jr.datasets.load("sys1"), jr.datasets.load("musa-1")
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always")
    fit, many = jr.fit(typed, data), jr.fit_many("goel-okumoto", [data] * 2000)
    with jax.enable_x64(True):
        loglik = jax.jit(lambda rate: jr.loglik("goel-okumoto", {"faults": 140, "rate": rate}, data))
        traced = float(loglik(3e-5))
    found = {
        "rates": [fit.params["b"], many.params["rate"][-1]], "traced": traced,
        "wait": fit.time_to_intensity(1e-4), "flat": jr.fit(typed, flat).loglik,
        "coming": jr.forecast(data).failures(20_000).mean,
    }
print(json.dumps(found | {"said": [str(each.message) for each in said]}))
"""


def test_without_any_of_them(sys1, tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_THEM], capture_output=True, text=True,
        env=os.environ | {"JAXREL_CACHE": str(tmp_path)},
    )  # fmt: skip
    assert run.returncode == 0, run.stderr
    found, n, end, total = json.loads(run.stdout), len(sys1), sys1.end, sys1.times.sum()
    rate = optimize.brentq(
        lambda b: n / b - n * end / np.expm1(b * end) - total, 1e-6, 1e-3, xtol=1e-18
    )
    assert found["rates"] == pytest.approx([rate, rate], rel=1e-6)
    assert found["wait"] == pytest.approx(
        np.log(n * rate / np.expm1(rate * end) / 1e-4) / rate, rel=1e-5
    )
    assert found["traced"] == pytest.approx(
        n * np.log(140 * 3e-5) - 3e-5 * total + 140 * np.expm1(-3e-5 * end)
    )
    flat = jr.datasets.load(
        "musa-1"
    )  # its best fit is a constant rate, which rounding must not pass
    assert found["flat"] == pytest.approx(len(flat) * (np.log(len(flat) / flat.end) - 1), abs=1e-4)
    assert found["coming"] == pytest.approx(jr.forecast(sys1).failures(20_000).mean)
    assert ["slower" in message for message in found["said"]] == [True]


@pytest.mark.parametrize(
    ("owner", "name"),
    [(core, "Var"), (core, "jaxpr_as_fun"), (core.primitives, "jit_p"), (core.Jaxpr, "replace")],
)
def test_a_changed_part_is_noticed(owner, name, monkeypatch):
    assert _tools.can_rewrite.__wrapped__()
    monkeypatch.delattr(owner, name)
    with pytest.warns(UserWarning, match="slower"):
        assert not _tools.can_rewrite.__wrapped__()


def test_a_compiler_that_refuses_our_options_still_compiles(monkeypatch):
    monkeypatch.setitem(_compile._OPTIONS, True, [{"xla_cpu_no_such_option": True}])
    lowered = jax.jit(jnp.exp).lower(1.0)
    assert _compile._with_options(lowered, optimised=True)(1.0) == pytest.approx(np.e)
