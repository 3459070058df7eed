"""The error that jaxeda raises for bad input."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An argument or a file that cannot be used. The message names the cause.

    The command line prints the message alone, with no traceback.
    """


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}")
