"""The two ways in which dvrft refuses or fails."""


class InputError(ValueError):
    """A scenario, record or option is wrong. The message gives the place, the cause and the cure."""


class RunError(RuntimeError):
    """A run with valid input could not finish. The message says who failed, and when."""
