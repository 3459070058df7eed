"""Waits that Ctrl-C can end. On Windows it cannot wake a thread that waits on a lock, so these wake often."""

from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from queue import Empty, SimpleQueue
from typing import TypeVar

Item = TypeVar("Item")

WAKE_SECONDS = 0.2


def next_item(queue: SimpleQueue[Item], idle: Callable[[], None] = lambda: None) -> Item:
    """`queue.get()`, calling `idle` at each waking."""
    while True:
        try:
            return queue.get(timeout=WAKE_SECONDS)
        except Empty:
            pass
        idle()


def first_finished(futures: Collection[Future[Item]]) -> set[Future[Item]]:
    """The futures that are done, as soon as there is one."""
    while True:
        done, running = wait(futures, WAKE_SECONDS, FIRST_COMPLETED)
        if done or not running:
            return done
