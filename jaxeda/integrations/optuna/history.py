"""What a study's trials say: the space so far, and values that can be minimised."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from jaxeda.core.merit import LEVELS
from jaxeda.integrations.optuna.quantiles import by_position, share_of, value_at

# A parameter has a new distribution once it has had the same one this many times in a row.
SETTLED = 10
LARGEST, INFEASIBLE = LEVELS["float64"]


def violation(trial: FrozenTrial) -> float:
    """The sum of the constraints that are above 0. Optuna 4 keeps them only as a list, in an attribute."""
    named = getattr(trial, "constraints", None)
    values = trial.system_attrs.get("constraints") or () if named is None else named.values()
    return sum(max(value, 0) for value in values)


class StudyHistory:
    def __init__(self, trials: Sequence[FrozenTrial], sign: int) -> None:
        self.trials, self._sign = trials, sign
        self.finished = [trial for trial in trials if trial.state.is_finished()]
        self.complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        self.best = min(self.complete, key=self.value, default=None)
        self._seen: dict[str, list[BaseDistribution]] = defaultdict(list)
        for trial in self.finished:
            for name, distribution in trial.distributions.items():
                if not distribution.single():
                    self._seen[name].append(by_position(distribution))

    @property
    def space(self) -> dict[str, BaseDistribution]:
        """Every parameter, also one that only some trials have, with its latest distribution."""
        return {name: self._seen[name][-1] for name in sorted(self._seen)}

    def outgrew(self, space: Mapping[str, BaseDistribution]) -> bool:
        return any(
            name not in space or (seen[-1] != space[name] and seen[-SETTLED:] == seen[-1:] * SETTLED)
            for name, seen in self._seen.items()
        )

    def best_shares(self) -> dict[str, float]:
        best = self.best
        return {} if best is None else {n: share_of(d, best.params[n]) for n, d in best.distributions.items()}

    def _own_value(self, trial: FrozenTrial) -> float:
        assert trial.value is not None
        value = self._sign * trial.value
        return value if value == math.inf else min(max(value, -LARGEST), LARGEST)

    def value(self, trial: FrozenTrial) -> float:
        """Complete trials rank first, then the pruned by how far they got, the infeasible, and the failed."""
        if trial.state not in (TrialState.COMPLETE, TrialState.PRUNED):
            return math.inf
        if (excess := violation(trial)) > 0:
            return INFEASIBLE * excess ** (1 / 16)  # As `merit` has it, whatever the value.
        if trial.state == TrialState.COMPLETE:
            return self._own_value(trial)
        pruned = [self._progress(one) for one in self.finished if one.state == TrialState.PRUNED]
        values = [value for value in map(self._own_value, self.complete) if value < math.inf] or [0]
        behind = 1 + sum(one < self._progress(trial) for one in pruned)
        return max(values) + (max(values) - min(values) or abs(values[0]) or 1) * behind / len(pruned)

    def _progress(self, trial: FrozenTrial) -> tuple[float, float]:
        if trial.last_step is None:
            return 1, 0
        last = self._sign * trial.intermediate_values[trial.last_step]
        return -trial.last_step, math.inf if math.isnan(last) else last

    def twin_of(self, shares: Mapping[str, float]) -> FrozenTrial | None:
        """A complete trial that had the very parameters that these shares would give it."""

        def same(trial: FrozenTrial, name: str) -> bool:
            distribution, value = trial.distributions[name], trial.params[name]
            if distribution.single() or name not in shares:
                return distribution.single()
            ours, number = value_at(distribution, shares[name]), distribution.to_internal_repr
            return number(ours) == number(value) or abs(share_of(distribution, value) - shares[name]) < 1e-15

        return next((t for t in self.complete if t.params and all(same(t, name) for name in t.params)), None)
