"""What the user has said about files that can be read in two ways."""

from dataclasses import dataclass

from jaxeda.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_results` that settle what a file means."""

    suites: tuple[str, ...] = ()
    dims: tuple[int, ...] = ()
    columns: tuple[str, ...] = ()
    checkpoints: str | None = None
    runs_in: str | None = None
    numbering: str | None = None

    def __post_init__(self) -> None:
        for flag, value, valid in (
            ("--runs-in", self.runs_in, ("rows", "columns")),
            ("--numbering", self.numbering, ("cec2017", "cec2024")),
        ):
            if value is not None and value not in valid:
                raise InputError(f"{flag} takes {' or '.join(valid)}, not {value!r}.")
