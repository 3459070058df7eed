"""A user's algorithm gets what jaxeda's own do, by the same rules, and may use the hooks' old names."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeda
from jaxeda._jax import compiling
from jaxeda.algorithms import CLASSES
from jaxeda.core import engine
from jaxeda.drivers.minimize import stepper
from jaxeda.drivers.run.segments import can_be_trimmed
from jaxeda.extend import Proposal, Stage, gaussian

BOX = [(-5, 5)] * 2


class Line(jaxeda.Optimizer):
    """After its first batch it asks for one point, again and again."""

    @classmethod
    def default_population(cls, dim):
        return 4

    def start(self, first, context):
        return jnp.zeros(2)

    def place(self):
        return self.traced_budget / 100

    @property
    def stages(self):
        def sample(model, context):
            return Proposal(4, lambda draws: jnp.full((draws.height, 2), self.place()))

        return [Stage(sample, lambda model, *_: model)]


class LineOfANumber(Line):
    def place(self):
        return len(range(self.budget)) / 100


class LineWithRows(LineOfANumber):
    """It needs the budget for the first batch too."""

    @property
    def capacity(self):
        return 10 + self.budget // 100


@pytest.mark.parametrize(("method", "shares"), [(Line, True), (LineOfANumber, False), (LineWithRows, False)])
def test_budgets_share_a_program_unless_the_algorithm_reads_its_own(method, shares):
    for budget in (20, 30):
        before, seen = set(compiling._programs), []
        jaxeda.minimize(lambda x, seen=seen: seen.append(x[0]) or 0.0, BOX, method=method, budget=budget)
        assert len(seen) == budget and seen[-1] == pytest.approx(budget / 100)
    assert (set(compiling._programs) == before) == shares


@pytest.mark.parametrize("name", CLASSES)
def test_none_of_ours_reads_its_budget(name):
    opt = jaxeda.optimizer(name, BOX, budget=20_000).for_any_budget()

    def all_stages(opt):
        state = engine.ask(opt, engine.init(opt, jax.random.key(0), None))
        return engine.centre(opt, engine.tell(opt, state, state.points[:, 0]))

    assert jax.eval_shape(all_stages, opt).shape == (2,)


def test_trimming_is_lost_by_overriding_a_method_and_not_by_being_a_users():
    class Defaults(jaxeda.JSO):
        memory_size: int = jaxeda.extend.count(9, 2)

    class Step:
        def selected_count(self, size):
            return size

    class Varied(Step, jaxeda.EDAR1MPR):
        pass

    class Restated(Varied):
        trimmed = jaxeda.EDAR1MPR.trimmed

    assert list(map(can_be_trimmed, [Defaults, Varied, Restated, Line])) == [True, False, True, False]
    shrinking = {name for name, cls in CLASSES.items() if hasattr(cls, "final_population_size")}
    assert {name for name, cls in CLASSES.items() if can_be_trimmed(cls)} == shrinking


def test_most_asks_is_max_asks_whichever_a_subclass_overrides():
    class Old(jaxeda.CMAES):
        @property
        def most_asks(self):
            return super().most_asks + 1

    class New(Old):
        @property
        def max_asks(self):
            return super().max_asks + 10

    class Fixed:
        most_asks = 7

    class Mixed(Fixed, Line):
        pass

    built = [cls(BOX, budget=60) for cls in (Line, jaxeda.CMAES, Old, New, Mixed)]
    assert [opt.most_asks for opt in built] == [opt.max_asks for opt in built] == [None, 10, 11, 21, 7]


def test_the_old_keys_attributes_and_keywords_still_serve():
    class Old(jaxeda.EMNA):
        def adapted_values(self, model, now):
            assert now.least_spread is now.min_std is not None
            three = jaxeda.extend.Population(jnp.eye(3, 2), jnp.zeros(3), jnp.int32(3))
            assert gaussian.covariance(three, 3, model.mean, now=now).shape == (2, 2)
            return {"spread": 0.25, "population_size": 3}

    opt = Old([jaxeda.Integer(0, 9), (0, 1)], budget=60)
    values = opt.diagnostics(opt.init(jax.random.key(0))._replace(stage=jnp.int32(1)))
    assert values["spread"] == values["std"] == 0.25
    auto = jaxeda.Auto(BOX, budget=10)
    assert {"leg", "phase"} < jax.eval_shape(lambda: auto.diagnostics(auto.init(jax.random.key(0)))).keys()


def test_a_drivers_program_does_not_grow_with_the_number_of_names():
    kinds = [jaxeda.Integer(0, 9), jaxeda.Real(1e-3, 1, log=True), (0, 1)] * 20

    def sizes(bounds):
        opt = jaxeda.EMNA(bounds, budget=900, population_size=8)

        def generation(opt, key):
            packed, _ = stepper._begin(opt, key, None, None, constrained=False)
            own, state = packed.unpacked()
            return engine.tell(own, state, np.zeros(8))

        return str(jax.make_jaxpr(generation)(opt.for_any_budget(), jax.random.key(0))).count(" = ")

    assert sizes({f"x{i:02}": kind for i, kind in enumerate(kinds)}) == sizes(kinds)
