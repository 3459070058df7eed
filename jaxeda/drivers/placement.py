"""Where seeds run: one at a time on each CPU core, or side by side in a `vmap` on each device."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeda.core import engine
from jaxeda.drivers.compiling import compiled
from jaxeda.drivers.program import Job, Record, run_seed
from jaxeda.kernels.x64 import as_new_views
from jaxeda.kernels.xla import whole_arrays

Progress = Callable[[int], None]

# For devices that do not report their memory.
ASSUMED_MEMORY = 4 * 2**30
# A generation's temporary arrays, as a multiple of the state's size. It errs on the large side.
WORKING_COPIES = 8


def on_threads(job: Job, seeds: np.ndarray, device: Any, workers: int, progress: Progress) -> Record:
    """Each thread runs one seed after another, so a seed's arrays stay in its core's cache."""
    job = jax.device_put(as_new_views(job), device)
    with whole_arrays(False):
        program = compiled(("threads", device), run_seed, device.platform, job, seeds[0])

    def one(seed: np.ndarray) -> Record:
        with jax.enable_x64(True):
            return jax.device_get(program(job, seed))

    records = []
    pool = ThreadPoolExecutor(workers, thread_name_prefix="jaxeda")
    try:
        for record in pool.map(one, seeds):
            records.append(record)
            progress(1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return jax.tree.map(lambda *fields: np.stack(fields), *records)


def run_seeds(job: Job, seeds: jax.Array) -> Record:
    """The accelerator's program."""
    with whole_arrays(True):
        return jax.vmap(run_seed, in_axes=(None, 0))(job, seeds)


def seeds_that_fit(job: Job, device: Any) -> int:
    """How many seeds one device can hold at once, in half of its free memory."""
    state = jax.eval_shape(lambda opt: engine.init(opt, jax.random.key(0), None), job.opt)
    needed = WORKING_COPIES * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
    stats = device.memory_stats() or {}
    free = stats.get("bytes_limit", ASSUMED_MEMORY) - stats.get("bytes_in_use", 0)
    return max(1, free // (2 * needed))


def in_vmap(job: Job, seeds: np.ndarray, devices: list[Any], progress: Progress) -> Record:
    """Shards the seeds over the devices, in equal groups that fit. The last group is padded with repeats."""
    devices = devices[: len(seeds)]
    most = len(devices) * min(seeds_that_fit(job, device) for device in devices)
    groups = -(-len(seeds) // most)
    group_size = len(devices) * -(-len(seeds) // (groups * len(devices)))

    mesh = Mesh(np.array(devices), ("seeds",))
    shared, split = PartitionSpec(), PartitionSpec("seeds")
    sharded = jax.shard_map(run_seeds, mesh=mesh, in_specs=(shared, split), out_specs=split, check_vma=False)
    job = jax.device_put(as_new_views(job), NamedSharding(mesh, shared))
    records = []
    for start in range(0, len(seeds), group_size):
        group = seeds[start : start + group_size]
        placed = jax.device_put(np.resize(group, group_size), NamedSharding(mesh, split))
        program = compiled(("vmap", *devices), sharded, devices[0].platform, job, placed)
        records.append(jax.device_get(program(job, placed)))
        progress(len(group))
    return jax.tree.map(lambda *fields: np.concatenate(fields)[: len(seeds)], *records)
