"""Running a campaign's batches on this machine."""

from collections import deque
from collections.abc import Callable
from queue import SimpleQueue
from threading import Event, Thread

from jaxeda.drivers.waits import next_item
from jaxeda.experiments.study.tasks import Hardware, Task, execute
from jaxeda.results.folder_writer import RunBatch, TaskKey

# Tasks that run together, with their batches of seeds.
Work = list[tuple[list[Task], list[list[int]]]]
Save = Callable[[TaskKey, RunBatch], None]


class Local:
    """Keeps two tasks in flight, so that one compiles, on one core, while the other runs on the rest."""

    def __init__(self, hardware: Hardware, dtype: str = "float64") -> None:
        self.hardware = hardware
        self.batch_size, self.threads = hardware.capacity(dtype)
        self.machines = 1
        # A second task would exceed a given number of workers, or an accelerator's share of memory.
        self.lanes = 2 if self.threads and hardware.workers is None else 1

    def run(self, work: Work, save: Save, progress: Callable[[int], None]) -> None:
        """`save` is called on this thread, which does nothing else and so answers Ctrl-C at once."""
        waiting, stop = deque(work), Event()
        results: SimpleQueue[tuple[TaskKey, RunBatch] | BaseException | None] = SimpleQueue()

        def lane() -> None:
            try:
                while not stop.is_set():
                    try:
                        tasks, batches = waiting.popleft()
                    except IndexError:
                        break
                    for seeds in batches:
                        if not stop.is_set():
                            done = execute(tasks, seeds, self.hardware, progress)
                            for task, batch in zip(tasks, done, strict=True):
                                results.put((task.key, batch))
            except BaseException as error:
                stop.set()
                results.put(error)
            else:
                results.put(None)

        for _ in range(self.lanes):
            Thread(target=lane, name="jaxeda-campaign").start()
        running, failures = self.lanes, []
        try:
            # After a failure in one lane, the batch that the other is running is still saved.
            while running:
                result = next_item(results)
                if isinstance(result, tuple):
                    save(*result)
                else:
                    running -= 1
                    failures += [result] if result else []
        finally:
            stop.set()
        if failures:
            raise failures[0]
