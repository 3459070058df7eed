"""`minimize`: one answer for one function, as in SciPy."""

import copy
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxeda._jax.fork import refuse_after_fork
from jaxeda.algorithms import Auto, optimizer_class
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import checked_integer
from jaxeda.drivers.devices import find_devices, host_device
from jaxeda.drivers.minimize import arguments
from jaxeda.drivers.minimize.callbacks import asks_to_stop, progress_bar
from jaxeda.drivers.minimize.constraints import ConstrainedIncumbent
from jaxeda.drivers.minimize.incumbent import Incumbent
from jaxeda.drivers.minimize.objective import Misled, Objective, has_workers
from jaxeda.drivers.minimize.search import Plan, Search
from jaxeda.drivers.minimize.session import Ended, Session
from jaxeda.drivers.minimize.status import INTERRUPTED, STOPPED, TIMED_OUT, Answer, verdict
from jaxeda.drivers.minimize.workers import Call

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    fun: Callable[..., Any],
    bounds: Any = None,
    *,
    method: str | type[Optimizer] = "auto",
    budget: int | None = None,
    seed: Any = 0,
    x0: Any = None,
    args: Any = (),
    callback: Callable[["OptimizeResult"], Any] | None = None,
    vectorized: bool = False,
    jit: bool | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    workers: int | Callable[..., Any] = 1,
    progress: bool = False,
    options: dict[str, Any] | None = None,
    device: Any = None,
    dtype: Any = "float64",
    radius: Any = None,
    integrality: Any = None,
    constraints: Any = (),
    constraint_tolerance: float | None = None,
    noisy: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> "OptimizeResult":
    """Minimises `fun(x, *args)`. Ctrl-C returns the best point so far.

    Args:
        fun: JAX code, or any Python function of NumPy arrays. NaN and +inf rank last, and -inf ends the run.
        bounds: (low, high) pairs, a pytree of pairs, a `Box` or SciPy's `Bounds`. With `x0`, one pair does,
            or none. A side may be None or infinite. `Real`, `Integer` and `Choice` can stand for a pair.
        method: a name from `ALGORITHMS`, or an optimiser's class.
        budget: the most evaluations. By default 1,000 D, and at least 10,000.
        seed: a whole number, a JAX key, a NumPy generator, or None for a new run each time.
        x0: a point, or a pytree of parameters. It is evaluated first.
        args: further arguments of `fun`.
        callback: given the result so far after each batch. To stop, return True or raise `StopIteration`.
        vectorized: `fun` takes points of shape (n, D), and returns n values.
        jit: True compiles `fun`, and False calls it as Python. None compiles plainly pure JAX code, for as
            long as plain calls give the same values.
        target: stops at a value this low.
        time_limit: stops after this many seconds, compiling included.
        workers: a number of processes, -1 for one a core, or a function like `map`.
        progress: shows a progress bar.
        options: the optimiser's settings, such as `population_size`.
        device: where the optimiser and a compiled `fun` run: "cpu", "gpu", "gpu:1" or a JAX device. By
            default JAX's own for a compiled function, and the CPU for any other.
        dtype: "float64" or "float32": the type of the points, and of the optimiser's arithmetic.
        radius: how far from `x0` the first points lie: a number, or numbers in the structure of `x0`.
        integrality: which coordinates are whole numbers, as in SciPy.
        constraints: SciPy's `LinearConstraint`, `NonlinearConstraint`, `Bounds` or dict, or a list of them.
        constraint_tolerance: how closely an equality must hold. By default 1e-8, or 1e-4 in float32.
        noisy: the values are random. `fun` is then the mean of fresh evaluations of `x`.
        checkpoint: a file that the run is saved in. The same call resumes it, also with a larger budget.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `nfev`, `nit` (batches), `success`, `status`, `message`,
        and `compiled`, which says whether `fun` was. With constraints it has `maxcv`, and with `noisy` it has
        `fun_stderr` and `samples`.

    Examples:
        >>> import jaxeda
        >>> result = jaxeda.minimize(lambda x: (x**2).sum(), [(-5, 5)] * 3)
        >>> bool(result.fun < 1e-3)
        True
    """
    from scipy.optimize import OptimizeResult  # Slow to import, and `run` does not need it.

    refuse_after_fork()
    arguments.check(fun=fun, callback=callback, jit=jit, target=target, time_limit=time_limit)
    arguments.check(noisy=noisy, constraint_tolerance=constraint_tolerance, options=options)
    box = arguments.checked_box(bounds, x0, integrality, dtype)
    if checkpoint is not None:
        from jaxeda.drivers.minimize.checkpointer import Checkpointer, box_as_begun  # Slow to import.

        box = box_as_begun(checkpoint, box, x0)
    dtype = box.layout.dtypes[0]
    conditions = arguments.checked_constraints(fun, constraints, constraint_tolerance, box)
    start = None if x0 is None else np.asarray(box.start_point(x0), np.float64)
    reach = None if radius is None else np.asarray(box.start_radius(radius, start), np.float64)
    settings = dict(options or {})
    noisy = bool(noisy or settings.get("noisy"))
    key = arguments.key_of(seed, dtype)
    plan = Plan(optimizer_class(method), settings, box, start, reach, key, conditions, noisy, target)
    budget = max(1000 * box.dim, 10_000) if budget is None else checked_integer("budget", budget, 1)
    kind, plan = _search_for(plan)
    opt = plan.optimizer(kind.share(plan, budget))
    chosen, is_parallel = find_devices(device, dtype)[0], has_workers(workers, jit, vectorized)
    layout = box.layout if start is None else box.layout.exact_at(start, box.start_values(x0))
    call = Call(fun, args if isinstance(args, tuple) else (args,))
    objective = Objective(call, layout, vectorized, conditions, noisy)
    # A lucky value does not reach a target.
    unused = (ConstrainedIncumbent if conditions else Incumbent)(None if noisy else target, time_limit)

    def attempt(is_first: bool) -> OptimizeResult:
        incumbent = copy.copy(unused)
        session = Session(incumbent, budget)
        session.finishes_steps = noisy or checkpoint is not None
        search = kind(plan, session)

        def confirmed(is_final: bool) -> Answer:
            may_begin_again = session.status not in (TIMED_OUT, STOPPED, INTERRUPTED)
            answer = search.answer()
            return objective.confirmed(answer, may_begin_again, is_final) if incumbent.count else answer

        def result(answer: Answer) -> OptimizeResult:
            counts = {"nfev": incumbent.count, "nit": session.batches, "compiled": objective.is_compiled}
            return OptimizeResult(x=layout.on_host(answer.row), fun=answer.fun, **counts, **answer.fields)

        def after_batch() -> bool:
            if show:
                show(incumbent.count, search.answer().fun)
            return callback is not None and asks_to_stop(callback, result(confirmed(False)))

        try:
            with ExitStack() as stack:
                checkpointer = None
                if checkpoint is not None:
                    is_repeatable = arguments.is_repeatable(seed)
                    checkpointer = Checkpointer(checkpoint, search, is_repeatable, call.args, not is_first)
                    stack.enter_context(checkpointer)
                if is_first and not is_parallel:
                    objective.compile(jit, opt, start, chosen, callback is not None)
                session.evaluator = (
                    objective.on_workers(workers, stack) if is_parallel else objective.evaluate
                )
                show = progress_bar(budget, stack) if progress else None
                if show or callback is not None:
                    session.after_batch = after_batch
                place = host_device(dtype) if device is None and not objective.is_compiled else chosen
                with suppress(Ended):
                    if checkpointer:
                        checkpointer.run(opt, place)
                    else:
                        search.begin(opt, place)
                        search.run()
            answer = confirmed(True)
        except KeyboardInterrupt:
            session.status = INTERRUPTED
            answer = confirmed(True)
        except Exception as error:
            if incumbent.best_x is not None:
                best = jax.tree.map(_as_lists, layout.on_host(incumbent.best_x))
                error.add_note(
                    f"After {incumbent.count} evaluations the best value was {incumbent.best_f}, at {best}"
                )
            raise
        assert session.status is not None
        return OptimizeResult(**verdict(session.status, answer, incumbent.count, target), **result(answer))

    with suppress(Misled):
        return attempt(is_first=True)
    while True:  # Each time, there is one program fewer.
        with suppress(Misled):
            return attempt(is_first=False)


def _search_for(plan: Plan) -> tuple[type[Search], Plan]:
    """Each kind is imported when it is needed, so that a plain call starts no later for it."""
    if plan.noisy:
        from jaxeda.drivers.minimize.noisy import NoisySearch

        options = {**plan.options, "noisy": True} if issubclass(plan.method, Auto) else plan.options
        return NoisySearch, plan._replace(options=options)
    if plan.constraints:
        from jaxeda.drivers.minimize.constrained import ConstrainedSearch, with_constrained_method

        return ConstrainedSearch, with_constrained_method(plan)
    return Search, plan


def _as_lists(leaf: Any) -> Any:
    return leaf.tolist() if isinstance(leaf, np.ndarray) else leaf
