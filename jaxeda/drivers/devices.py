"""The devices and cores that a call may use."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxeda.errors import InputError

WITHOUT_FLOAT64 = ("tpu", "metal")


def find_devices(device: Any, dtype: str = "float64") -> list[Any]:
    """The devices meant by "gpu", "gpu:1", a JAX device or a list of them.

    None means JAX's default ones, or the CPU if they cannot compute in `dtype`.
    """
    default = jax.default_device.value
    chosen = default if device is None else device
    devices = jax.local_devices() if chosen is None else _named(chosen)
    unable = [one for one in devices if dtype == "float64" and one.platform.lower() in WITHOUT_FLOAT64]
    if unable and device is not None:
        raise InputError(f'a {unable[0].platform} device has no float64: use the CPU, or dtype "float32"')
    return _named("cpu") if unable else devices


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
        present = dict.fromkeys(jax.local_devices() + jax.local_devices(backend="cpu"))
        names = ", ".join(f"{one.platform}:{one.id}" for one in present)
        raise InputError(f"there is no device {device!r}. Found: {names}") from None


def host_device(dtype: str = "float64") -> Any:
    """The CPU, or the default device where `JAX_PLATFORMS` leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return find_devices(None, dtype)[0]


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())
