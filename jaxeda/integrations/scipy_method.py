"""`minimize` as a method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxeda.algorithms import optimizer_class
from jaxeda.core.optimizer import Optimizer
from jaxeda.drivers.minimize.minimize import minimize

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def scipy_method(method: str | type[Optimizer] = "auto") -> Callable[..., "OptimizeResult"]:
    """An optimiser as a `method=` of `scipy.optimize.minimize`.

    SciPy's `options` may hold the keywords of `minimize`, `maxfev`, `disp`, and the optimiser's settings.

    Args:
        method: a name from `ALGORITHMS`, or an optimiser's class.
    """
    optimizer_class(method)
    keywords = inspect.signature(minimize).parameters

    def solve(
        fun: Any, x0: Any, *, bounds: Any = None, callback: Any = None, **given: Any
    ) -> "OptimizeResult":
        from scipy.optimize import OptimizeWarning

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
