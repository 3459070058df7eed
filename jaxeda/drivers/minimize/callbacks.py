"""What the user sees of a run after each batch: the progress bar and the callback."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np


def progress_bar(budget: int, stack: ExitStack) -> Callable[[int, float], None]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
    bar = stack.enter_context(Progress(*columns, console=Console(stderr=True), redirect_stdout=False))
    task = bar.add_task("", total=budget)
    return lambda count, best: bar.update(task, completed=count, description=f"best {best:.6g}")


def asks_to_stop(callback: Callable[[Any], Any], result: Any) -> bool:
    try:
        answer = callback(result)
    except StopIteration:
        return True
    # Only True itself: `lambda result: log.write(...)` returns a count, and means nothing by it.
    return (isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_) and bool(answer)
