"""The failures that end a run with one line and no traceback."""

from contextvars import ContextVar


class QgfemError(Exception):
    """A failure whose message names the cause and the fix."""

    status = 1


class InputError(QgfemError, ValueError):
    """Bad input, found before anything is written."""

    status = 2


class SolutionError(QgfemError, ArithmeticError):
    """The solution blew up, or a solver failed."""

    status = 3


class SolverError(SolutionError):
    """A linear solver failed."""


class IndicatorError(SolutionError):
    """A filter's indicator is negative or not finite."""


class TracerError(SolutionError):
    """A tracer blew up, which no term of q explains."""


on_command_line = ContextVar("on_command_line", default=False)


def argument(name: str, switch: bool = False) -> str:
    """An argument in a message, as its reader would type it: a flag, or a keyword of Python."""
    return f"--{name}" if on_command_line.get() else f"{name}={'True' * switch}"


def flag(text: str) -> str:
    """A fix's spelling on the command line, for those who are there."""
    return f" ({text})" * on_command_line.get()
