"""The devices, cores and precision that a call may use."""

import contextlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxeda._jax.compat import cpu_devices
from jaxeda._jax.fork import refuse_after_fork
from jaxeda.errors import InputError
from jaxeda.spaces.box import Box
from jaxeda.trees import DTYPES

WITHOUT_FLOAT64 = ("tpu", "metal")


def checked_dtype(dtype: Any) -> str:
    """The name of a type that jaxeda computes in."""
    with contextlib.suppress(TypeError, ValueError):
        if dtype is not None and np.dtype(dtype).name in DTYPES:
            return np.dtype(dtype).name
    raise InputError(f'dtype must be "float64" or "float32", got {dtype!r:.80}')


def precision_of(box: Box) -> contextlib.AbstractContextManager[Any]:
    """JAX's x64 flag as a driver's box needs it. Off, it keeps every float64 out of a program."""
    return jax.enable_x64(box.layout.dtypes[0] == "float64")


def find_devices(device: Any, dtype: str = "float64") -> list[Any]:
    """The devices meant by "gpu", "gpu:1", a JAX device or a list of them.

    None means JAX's default ones, or the CPU if they cannot compute in `dtype`.
    """
    refuse_after_fork()
    default = jax.default_device.value
    chosen = default if device is None else device
    devices = jax.local_devices() if chosen is None else _named(chosen)
    unable = [one for one in devices if dtype == "float64" and one.platform.lower() in WITHOUT_FLOAT64]
    if unable and (device is not None or not cpu_devices()):
        raise InputError(f'a {unable[0].platform} device has no float64: use the CPU, or dtype "float32"')
    return cpu_devices() if unable else devices


def _named(device: Any) -> list[Any]:
    if hasattr(device, "platform"):
        return [device]
    if isinstance(device, Sequence) and not isinstance(device, str) and device:
        return list(dict.fromkeys(found for one in device for found in _named(one)))
    platform, _, index = str(device).lower().partition(":")
    try:
        devices = jax.local_devices(backend=platform)
        return [devices[int(index)]] if index else devices
    except (RuntimeError, ValueError, IndexError):
        present = dict.fromkeys(jax.local_devices() + cpu_devices())
        names = ", ".join(f"{one.platform}:{one.id}" for one in present)
        raise InputError(f"there is no device {device!r}. Found: {names}") from None


def host_device(dtype: str = "float64") -> Any:
    """The CPU, or the default device where `JAX_PLATFORMS` leaves the CPU out."""
    refuse_after_fork()
    return (cpu_devices() or find_devices(None, dtype))[0]


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())
