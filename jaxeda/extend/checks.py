"""`check_optimizer`: the protocol tests, for any optimiser's class."""

from collections.abc import Callable, Iterable
from typing import Any

import jax

from jaxeda.algorithms import optimizer_class
from jaxeda.core.optimizer import Optimizer
from jaxeda.core.settings import checked_integer
from jaxeda.errors import InputError, unknown_name
from jaxeda.extend import properties
from jaxeda.extend.harness import CheckFailed, Harness, require
from jaxeda.trees import DTYPES

# The checks keep every state of a run.
MAX_DIM, MAX_BUDGET = 100, 1_000_000

# These share the programs of one ask/tell loop. Each of the others compiles programs of its own.
OF_ONE_LOOP = (
    properties.budget,
    properties.progress,
    properties.padding,
    properties.types,
    properties.compiling,
    properties.purity,
    properties.hostile_values,
    properties.fixed_coordinate,
    properties.checkpoint,
)
OTHERS = (properties.rows, properties.diagnostics, properties.step, properties.many_seeds)
CHECKS: dict[str, Callable[[Harness], None]] = {check.__name__: check for check in (*OF_ONE_LOOP, *OTHERS)}


class ProtocolError(AssertionError):
    """An optimiser has failed some of the checks of `check_optimizer`.

    Attributes:
        failures: for each check that failed, by its name, what went wrong.
    """

    def __init__(self, message: str, failures: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.failures = failures or {}


def check_optimizer(
    algorithm: type[Optimizer] | str,
    options: dict[str, Any] | None = None,
    *,
    dim: int = 5,
    budget: int | None = None,
    dtypes: str | Iterable[str] = DTYPES,
    only: str | Iterable[str] | None = None,
    skip: str | Iterable[str] = (),
) -> list[str]:
    """Runs jaxeda's protocol tests on an optimiser's class. It needs no test framework.

    | Check | It passes if |
    |--|--|
    | `budget` | exactly the budget is spent, inside the box, and the best point is kept |
    | `progress` | on a bowl it beats its first batch |
    | `padding` | the rows past a batch's size change nothing |
    | `types` | the state keeps its structure, shapes and types |
    | `compiling` | equal optimisers are equal, and other bounds compile nothing |
    | `purity` | a key decides the run, asking twice is harmless, and a spent run stands still |
    | `hostile_values` | NaN, infinite, huge and equal values put no NaN into the state |
    | `fixed_coordinate` | nor do equal bounds |
    | `checkpoint` | a restored state goes on bit for bit |
    | `rows` | each proposal fits the capacity, and a row does not depend on the rows drawn with it |
    | `diagnostics` | `mean` lies in the box, and no diagnostic is NaN |
    | `step` | `step` under `scan` and `vmap` agrees with ask and tell |
    | `many_seeds` | so does `jaxeda.run`, in both placements |

    Args:
        algorithm: a subclass of `Optimizer`, or a name from `jaxeda.ALGORITHMS`.
        options: its settings, if not the defaults.
        dim: the dimension, at most 100.
        budget: the evaluations of each run, at most 1,000,000. By default about 400 D, and at least 12
            populations.
        dtypes: the precisions to try. The last four checks are slow to compile, and take only the first.
        only: the checks to run. By default all.
        skip: checks to leave out.

    Returns:
        The names of the checks that were run, all of which passed.

    Raises:
        ProtocolError: if any failed. It names each, and the first exception that your code raised is its
            cause.

    Examples:
        >>> import jaxeda
        >>> jaxeda.extend.check_optimizer(jaxeda.EMNA, dim=2, dtypes="float64", only=["budget", "padding"])
        ['budget', 'padding']
    """
    if isinstance(algorithm, Optimizer):
        raise InputError(f"check_optimizer takes the class {type(algorithm).__name__}, and a dict of options")
    if not (options is None or isinstance(options, dict)):
        raise InputError(f"options must be a dict of settings, got {options!r:.80}")
    cls, dim = optimizer_class(algorithm), checked_integer("dim", dim, 1, MAX_DIM)
    budget = None if budget is None else checked_integer("budget", budget, 1, MAX_BUDGET)
    left_out, precisions = _names("check", skip, CHECKS), _names("dtype", dtypes, DTYPES)
    chosen = [one for one in _names("check", CHECKS if only is None else only, CHECKS) if one not in left_out]
    if not (chosen and precisions):
        raise InputError("there is nothing to check: give at least one check and one dtype")

    errors: dict[str, tuple[str, Exception]] = {}
    for dtype in precisions:
        due = [name for name in chosen if dtype == precisions[0] or CHECKS[name] in OF_ONE_LOOP]
        with jax.enable_x64(dtype == "float64"):
            found = _errors(cls, options or {}, dim, dtype, budget, due) if due else {}
        errors |= {name: (dtype, error) for name, error in found.items() if name not in errors}
    if errors:
        failures = {name: f"in {dtype}, {_described(error)}" for name, (dtype, error) in errors.items()}
        lines = "".join(f"\n- {name}: {text}" for name, text in failures.items())
        cause = next((error for _, error in errors.values() if not isinstance(error, CheckFailed)), None)
        raise ProtocolError(f"{cls.__name__} does not follow the protocol:{lines}", failures) from cause
    return chosen


def _errors(
    cls: type[Optimizer], options: dict[str, Any], dim: int, dtype: str, budget: int | None, checks: list[str]
) -> dict[str, Exception]:
    try:
        harness = Harness(cls, options, dim, dtype, budget)
        if len(harness.plain.batches) < 3 and budget is not None:
            raise InputError(f"a budget of {budget} gives fewer than three batches, too few to check")
        require(len(harness.plain.batches) >= 3, "the run ends after fewer than three batches")
    except InputError:  # The caller's options are at fault, and not the class.
        raise
    except Exception as error:
        return {"ask_and_tell": error}  # Every check needs this run.
    errors = {}
    for name in checks:
        try:
            CHECKS[name](harness)
        except Exception as error:
            errors[name] = error
    return errors


def _names(kind: str, given: Any, known: Iterable[str]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name(kind, name, known)
    return list(dict.fromkeys(names))


def _described(error: Exception) -> str:
    return (
        str(error) if isinstance(error, CheckFailed) else f"{type(error).__name__}: {error}".splitlines()[0]
    )
