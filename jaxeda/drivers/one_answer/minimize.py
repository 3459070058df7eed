"""`minimize`: one answer for one function, as in SciPy."""

import inspect
import math
import numbers
import secrets
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxeda.algorithms import optimizer, optimizer_class
from jaxeda.core.box import Box, as_box
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import whole_number
from jaxeda.drivers.devices import checked_dtype, find_devices, host_device, precision_of
from jaxeda.drivers.one_answer.objective import evaluator
from jaxeda.drivers.one_answer.stepper import Stepper
from jaxeda.drivers.one_answer.tally import Tally
from jaxeda.drivers.one_answer.workers import Call
from jaxeda.errors import InputError

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# By `status`.
MESSAGES = (
    "The budget is spent.",
    "The target is reached.",
    "The time limit is reached.",
    "The callback stopped the run.",
    "The run was interrupted.",
)
SPENT, REACHED, TIMED_OUT, STOPPED, INTERRUPTED = range(5)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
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
) -> "OptimizeResult":
    """Minimises `fun(x, *args)` over a box. Ctrl-C returns the best point so far.

    Args:
        fun: JAX code, or any Python function of NumPy arrays. NaN and +inf rank last.
        bounds: (low, high) pairs, a pytree of pairs, a `Box` or SciPy's `Bounds`. With `x0`, one pair does.
        method: a name from `ALGORITHMS`, or an optimiser's class.
        budget: the most evaluations. By default 1,000 D, and at least 10,000.
        seed: a whole number, a JAX key, a NumPy generator, or None for a new run each time.
        x0: a point, or a pytree of parameters. It is evaluated first.
        callback: given the result so far after each batch. To stop, return True or raise `StopIteration`.
        vectorized: `fun` takes points of shape (n, D), and returns n values.
        jit: True compiles `fun`, and False calls it as Python. None compiles plainly pure JAX code.
        target: stops at a value this low.
        time_limit: stops after this many seconds, compiling included.
        workers: a number of processes, -1 for one a core, or a function like `map`.
        progress: shows a progress bar.
        options: the optimiser's settings, such as `population_size`.
        device: where the optimiser and a compiled `fun` run: "cpu", "gpu", "gpu:1" or a JAX device. By
            default JAX's own for a compiled function, and the CPU for any other.
        dtype: "float64" or "float32": the type of the points, and of the optimiser's arithmetic.

    Returns:
        SciPy's `OptimizeResult`, with `x`, `fun`, `nfev`, `nit` (batches), `success`, `status`, `message`,
        and `compiled`, which says whether `fun` was.
    """
    from scipy.optimize import OptimizeResult  # Slow to import, and `run` does not need it.

    _check_arguments(fun, callback, jit, target, time_limit)
    tally = Tally(target, time_limit)
    dtype = checked_dtype(dtype)
    box = as_box(bounds, x0).in_dtype(dtype)
    with precision_of(box):
        box.check_range()
    start = None if x0 is None else box.start_point(x0)
    opt = _sized_optimizer(method, box, budget, options)
    chosen = find_devices(device, dtype)[0]
    with jax.default_device(host_device(dtype)):  # The first array on a GPU would claim most of its memory.
        key = _key(seed)
    call = Call(fun, args if isinstance(args, tuple) else (args,))
    batches, is_compiled, status = 0, False, None

    def so_far() -> OptimizeResult:
        x = box.unflatten(first_point if tally.best_x is None else tally.best_x)
        return OptimizeResult(x=x, fun=tally.best_f, nfev=tally.count, nit=batches, compiled=is_compiled)

    first_point = np.clip(
        np.zeros(box.dim) if start is None else np.asarray(start), *map(np.asarray, box.limits(dtype))
    )
    try:
        with ExitStack() as stack:
            evaluate, is_compiled = evaluator(call, opt, jit, vectorized, workers, chosen, stack)
            show = _progress_bar(opt.budget, stack) if progress else None
            stepper = Stepper(
                opt, key, start, host_device(dtype) if device is None and not is_compiled else chosen
            )
            first_point = stepper.batch[0]
            while status is None:
                values = evaluate(stepper.batch, tally)
                batches += 1
                if show:
                    show(tally)
                stopped = callback is not None and _asks_to_stop(callback, so_far())
                status = _status(tally, opt.budget, stopped)
                if status is None:
                    stepper.tell(values)
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception as error:
        if tally.best_x is not None:
            best = jax.tree.map(np.ndarray.tolist, so_far().x)
            error.add_note(f"After {tally.count} evaluations the best value was {tally.best_f}, at {best}")
        raise
    return OptimizeResult(**_verdict(status, tally), **so_far())


def scipy_method(method: str | type[Optimizer] = "auto") -> Callable[..., "OptimizeResult"]:
    """An optimiser as a `method=` of `scipy.optimize.minimize`, which must be given `bounds`.

    SciPy's `options` may hold the keywords of `minimize`, `maxfev`, `disp`, and the optimiser's settings.
    """
    optimizer_class(method)
    keywords = inspect.signature(minimize).parameters

    def solve(
        fun: Any, x0: Any, *, bounds: Any = None, constraints: Any = (), callback: Any = None, **given: Any
    ) -> "OptimizeResult":
        from scipy.optimize import OptimizeWarning

        if bounds is None:
            raise InputError("jaxeda searches a box: give scipy.optimize.minimize its bounds")
        if constraints:
            raise InputError("jaxeda takes bounds, but no other constraints")
        for name in ("jac", "hess", "hessp", "tol"):
            if given.pop(name, None) is not None:
                warnings.warn(f"jaxeda does not use {name}", OptimizeWarning, stacklevel=3)
        given = {
            {"maxfev": "budget", "disp": "progress"}.get(name, name): value for name, value in given.items()
        }
        settings = {name: given.pop(name) for name in list(given) if name not in keywords}
        given["options"] = {**given.get("options", {}), **settings}
        return minimize(fun, bounds, x0=x0, callback=_scipy_callback(callback), **{"method": method, **given})

    return solve


def _scipy_callback(callback: Any) -> Any:
    """SciPy gives a callback the result if its parameter is `intermediate_result`, and else the point."""
    if not callable(callback):
        return callback
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False
    return lambda result: callback(intermediate_result=result) if wants_result else callback(result.x)


def _check_arguments(fun: Any, callback: Any, jit: Any, target: Any, time_limit: Any) -> None:
    def is_real(value: Any) -> bool:
        is_scalar = isinstance(value, np.ndarray | jax.Array) and value.ndim == 0
        return (is_scalar or isinstance(value, numbers.Real)) and not math.isnan(value)

    for name, value, is_valid, wanted in [
        ("fun", fun, callable(fun), "a function"),
        ("callback", callback, callback is None or callable(callback), "a function"),
        ("jit", jit, jit is None or isinstance(jit, bool), "True, False or None"),
        ("target", target, target is None or (is_real(target) and target < math.inf), "a number below +inf"),
        (
            "time_limit",
            time_limit,
            time_limit is None or (is_real(time_limit) and time_limit >= 0),
            "seconds",
        ),
    ]:
        if not is_valid:
            raise InputError(f"{name} must be {wanted}, got {value!r:.80}")


def _sized_optimizer(method: Any, box: Box, budget: int | None, options: Any) -> Optimizer:
    cls = optimizer_class(method)
    budget = max(1000 * box.dim, 10_000) if budget is None else whole_number("budget", budget, 1)
    if not isinstance(options, dict | None) or {"budget", "bounds", "name"} & set(options or ()):
        raise InputError(f"options must be a dict of the optimiser's own settings, got {options!r:.80}")
    settings = dict(options or {})
    if settings.get("population_size") is None:
        settings["population_size"] = cls.population_for_budget(box.dim, budget)
    return optimizer(cls, box, budget=budget, **settings)


def _key(seed: Any) -> jax.Array:
    if isinstance(seed, jax.Array):
        typed = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
        if (seed.shape == ()) if typed else (seed.shape == (2,) and seed.dtype == np.uint32):
            return seed
    if seed is None:
        seed = secrets.randbits(32)
    elif isinstance(seed, np.random.Generator | np.random.RandomState):
        seed = int.from_bytes(seed.bytes(4))
    return jax.random.key(np.uint32(whole_number("seed", seed, 0, 2**32 - 1)), impl="threefry2x32")


def _progress_bar(budget: int, stack: ExitStack) -> Callable[[Tally], None]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
    bar = stack.enter_context(Progress(*columns, console=Console(stderr=True), redirect_stdout=False))
    task = bar.add_task("", total=budget)
    return lambda tally: bar.update(task, completed=tally.count, description=f"best {tally.best_f:.6g}")


def _asks_to_stop(callback: Callable[[Any], Any], result: Any) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    # Only True itself: `lambda result: log.write(...)` returns a count, and means nothing by it.
    return (isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_) and bool(answer)


def _status(tally: Tally, budget: int, stopped: bool) -> int | None:
    if tally.reached_target():
        return REACHED
    if tally.count >= budget:
        return SPENT
    if stopped:
        return STOPPED
    return TIMED_OUT if tally.should_stop() else None


def _verdict(status: int, tally: Tally) -> dict[str, Any]:
    message, success = MESSAGES[status], status in (SPENT, REACHED, TIMED_OUT)
    if tally.best_x is None and tally.count:
        message, success = f"{message} No finite value: all {tally.count} were NaN or +inf.", False
    elif not (math.isnan(tally.target) or tally.reached_target()):
        message, success = f"{message} The target is not reached.", False
    return {"message": message, "success": success, "status": status}
