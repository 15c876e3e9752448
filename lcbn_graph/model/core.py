"""What a model holds, for the classes that give `LCBN` its methods."""

from typing import Any

import pandas as pd

from lcbn_graph.data.credit import Credit
from lcbn_graph.data.steps import Steps
from lcbn_graph.errors import InputError
from lcbn_graph.model.parameters import Parameters


class Core:
    """Parameters, with any answer key and rule for partial credit."""

    __slots__ = ("_credit", "_key", "_parameters")
    _parameters: Parameters
    _key: dict[Any, str]
    _credit: Credit | None

    def __init__(
        self,
        params: Parameters | None = None,
        key: dict[Any, str] | None = None,
        credit: Credit | None = None,
        **options: object,
    ) -> None:
        if options or not isinstance(params, Parameters):
            raise InputError(
                "LCBN is not called directly, since a graph and Q do not give its parameters. To "
                "estimate them, call lg.fit(responses, q, g).model. To assume them, call "
                "lg.LCBN.dina(g, q, t=0.7, slip=0.1, guess=0.2) or lg.LCBN.build."
            )
        object.__setattr__(self, "_credit", credit)
        object.__setattr__(self, "_parameters", params)
        object.__setattr__(self, "_key", dict(key or {}))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable. Build another with a constructor.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A model is immutable. Build another with a constructor.")

    def _contents(self) -> tuple[Any, ...]:
        """All that sets one model apart from another, in a form that can be hashed."""
        params = self._parameters
        ability = params.ability
        return (
            params.measurement.items,
            params.measurement.attributes,
            params.measurement.needs.tobytes(),
            tuple(params.measurement.kinds),
            tuple(params.item_values.tolist()),
            (params.measurement.shared, frozenset(params.measurement.anchors)),
            params.structure.kind,
            params.structure.dag.edges.tobytes(),
            frozenset(params.structure.dag.rules.items()),
            tuple(params.structure_values.tolist()),
            ability and (ability.kind, ability.n_nodes, tuple(ability.slopes.tolist())),
            frozenset(self._key.items()),
            self._credit and (self._credit.rule, frozenset(self._credit.maxima.items())),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Core):
            return NotImplemented
        return self is other or self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash(self._contents())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self._parameters, self._key, self._credit)

    @property
    def q(self) -> pd.DataFrame:
        """A copy of the Q-matrix, with a row for each step and a column for each level."""
        return self._parameters.measurement.q.copy()

    def _by_skill(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self._parameters.measurement.q.columns.copy(), name=name)


# The other packages reach a model through functions, since each attribute would be public.


def parameters_of(model: Core) -> Parameters:
    """The model as arrays, in the user's order of items and skills."""
    return model._parameters


def credit_of(model: Core) -> Credit | None:
    """How points are scored, if the items give points."""
    return model._credit


def key_of(model: Core) -> dict[Any, str]:
    """The right answers, if raw ones were scored."""
    return model._key


def steps_of(model: Core) -> Steps | None:
    return model._credit.steps(model._parameters.measurement.items) if model._credit else None
