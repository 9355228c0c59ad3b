"""The failures that end a run with one line and no traceback."""


class QgfemError(Exception):
    """A failure whose message names the cause and the cure."""

    status = 1


class InputError(QgfemError, ValueError):
    """Bad input, found before anything is written."""

    status = 2


class SolutionError(QgfemError, ArithmeticError):
    """The solution blew up, or a solver failed."""

    status = 3
