"""The errors that a user sees. Each message gives the cause and then what to do about it."""


class InputError(ValueError):
    """An argument, file or stream cannot be used as it is. The command exits with status 2."""


class RunError(RuntimeError):
    """Something failed after the work had begun. The command exits with status 1."""


class SourceNotFound(InputError):
    """The headset or its sender is not there yet, so a later attempt may succeed."""


class UnknownElectrodes(InputError):
    """No channel is known to lie on the forehead, so the user has to name them."""

    def __init__(self, message: str, labels: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.labels = labels


def cause_of(error: BaseException) -> str:
    """Return what a library or the system says about an error, as a clause without a full stop."""
    return str(getattr(error, "strerror", None) or error).strip().rstrip(".") or type(error).__name__
