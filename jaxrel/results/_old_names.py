"""What released pickles name, and that today's code has no other use for."""

import numpy as np

from jaxrel._legacy._states import State
from jaxrel.catalogue._names import find_model
from jaxrel.data._histories import Batch, flat_of_many
from jaxrel.estimation._estimates import Coupling
from jaxrel.estimation._joint import JointProblem
from jaxrel.models._model import Model, ModelSpec, loads_in_double, spec_of
from jaxrel.results._fit import Fit, estimates_of


def model_named(name: str) -> Model:
    return find_model(name).public


def _revive(cls: type, payload: bytes) -> Model:
    """A model of 88ea4d7, whose fields had other names."""
    fields = {}
    for name, value in loads_in_double(payload).items():
        current = "cache_key" if name == "_token" else name.lstrip("_")
        fields[current] = spec_of(value) if isinstance(value, Model) else value
    return (ModelSpec if cls is Model else cls)(**fields).public


class _Joint:
    """What a `JointFit` of 88ea4d7 held of its problem. The series' fits did not know of each other."""

    batch: Batch
    model: Model
    names: list[str]
    design: np.ndarray
    to_natural: np.ndarray

    def upgraded(self, state: State) -> State:
        """The state of the `JointFit` that holds it."""
        batch, point = flat_of_many(self.batch), state["_point"][:, 0]
        members = np.arange(len(batch))
        coupling = Coupling(batch, tuple(self.names), self.design, self.to_natural, point, members)
        joint = JointProblem(spec_of(self.model), coupling)
        fits = Fit(joint.coupled(estimates_of(state["fits"]), point, state["status"]))
        return {name: value for name, value in state.items() if name[0] != "_"} | {"fits": fits}
