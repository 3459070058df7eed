"""Says why a Dask cluster is not running a campaign's batches. Dask itself would wait in silence."""

import logging
import time
from typing import Any

CHECK_SECONDS = 5.0

_log = logging.getLogger(__name__)


class StallWatch:
    """Asks the scheduler about its workers now and then, and logs a warning whenever the trouble changes."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.checked = time.monotonic()
        self.reason: str | None = None

    def check(self) -> None:
        if time.monotonic() - self.checked < CHECK_SECONDS:
            return
        # Newer releases of Dask list only some of the workers, unless asked for all.
        info = self.client.scheduler_info(n_workers=-1)
        self.checked = time.monotonic()
        if not info:  # The scheduler is lost, which the batches will report.
            return
        reason = self._reason(info)
        if reason != self.reason:
            _log.warning(reason or "The cluster is working again.")
        self.reason = reason

    def _reason(self, info: dict[str, Any]) -> str | None:
        workers = info.get("workers", {})
        if not info.get("n_workers", len(workers)):
            return f"Waiting: the scheduler has no worker. Start one for {self.address}."
        # One is enough to stall a campaign: the batch that it holds may never be given to another.
        paused = sorted(address for address, worker in workers.items() if worker.get("status") == "paused")
        if not paused:
            return None
        limit = workers[paused[0]].get("memory_limit")
        size = f" of {limit / 2**20:,.0f} MiB" if limit else ""
        return (
            f"Waiting: Dask has paused {len(paused)} of {len(workers)} workers, such as {paused[0]}, "
            f"which is near its memory limit{size}. Restart those with `--memory-limit 0`."
        )
