"""The C compiler: which one, what it builds for, and why it failed."""

import errno
import functools
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import IO

from qgfem.errors import InputError, QgfemError

# The process has the C library already, and linking it again takes a fifth of a short compilation.
_LIBRARIES = ("-nostdlib", "-lm") if sys.platform == "linux" else ("-lm",)


def words_of(variable: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(os.environ.get(variable, "")))
    except ValueError as error:
        raise QgfemError(f"cannot read {variable} ({error}): correct it, or unset it") from None


def compiler() -> tuple[str, ...]:
    """CC, or else the environment's own compiler, activated or not, or else the system's."""
    chosen = words_of("CC")
    own = os.pathsep.join(str(Path(prefix, "bin")) for prefix in (sys.prefix, sys.base_prefix))
    for path in (None, own) if chosen else (own, None):
        for name in chosen[:1] or ("cc", "gcc", "clang"):
            if program := shutil.which(name, path=path):
                return (program, *chosen[1:])
    if chosen:
        raise QgfemError(f"the C compiler {chosen[0]} is missing: correct CC, or unset it")
    raise QgfemError("there is no C compiler: install gcc, or conda-forge's c-compiler, or set CC")


@functools.cache
def native_flags(command: tuple[str, ...]) -> tuple[str, ...]:
    """This compiler's way to ask for all of this processor's instructions, if it has one."""
    ways = ["-march=native", "-mcpu=native"]
    # On x86 the second only tunes; elsewhere the first may not.
    for flag in ways if platform.machine().lower() in ("x86_64", "amd64") else reversed(ways):
        try:
            target((*command, flag))
        except QgfemError:
            continue
        return (flag,)
    return ()


@functools.cache
def target(command: tuple[str, ...]) -> str:
    """The predefined macros name the compiler's version, the system and every instruction set in use."""
    macros = sorted(_run([*command, "-dM", "-E"], subprocess.DEVNULL).splitlines())
    return repr((platform.libc_ver(), macros))


def is_gcc(command: tuple[str, ...]) -> bool:
    """Of version 8 or later. Compilers that pose as GCC define macros of their own too."""
    macros = target(command)
    version = re.search(r"__GNUC__ (\d+)", macros)
    return bool(version and int(version[1]) >= 8) and not re.search("__clang__|__INTEL_|__NVCOMPILER", macros)


def build(command: tuple[str, ...], source: str, library: Path) -> None:
    def compile_text(text: str) -> None:
        # Not through a pipe: if the compiler closed it early, PETSc would abort on the signal.
        with tempfile.TemporaryFile(dir=library.parent) as file:
            file.write(text.encode())
            file.seek(0)
            _run([*command, "-pipe", "-shared", "-fPIC", "-o", str(library)], file, *_LIBRARIES)

    try:
        compile_text(source)
    except _CompilerError as failure:
        if any(os.strerror(code) in failure.output for code in (errno.ENOSPC, errno.EDQUOT)):
            raise OSError(errno.ENOSPC, "the disk is full") from None
        if "Killed" in failure.output or "out of memory" in failure.output:
            raise QgfemError("the C compiler ran out of memory: give the run more") from None
        compile_text("#include <math.h>\n")  # if this fails too, the source is not at fault
        raise refusal(failure.cause) from None


def refusal(cause: str) -> InputError:
    return InputError(f"the C compiler refused the code of a form ({cause}): write the term in another way")


class _CompilerError(QgfemError):
    output = cause = ""


def _run(words: list[str], source: IO[bytes] | int, *libraries: str) -> str:
    try:
        # In its own session the compiler does not die of a Ctrl-C that the run will handle.
        done = subprocess.run(
            [*words, "-x", "c", "-", *libraries],
            stdin=source,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"LC_ALL": "C"},
            start_new_session=True,
        )
    except OSError as error:
        raise QgfemError(f"cannot start the C compiler {words[0]} ({error.strerror}): check CC") from None
    if done.returncode:
        lines = done.stderr.strip().splitlines() or [f"status {done.returncode}"]
        cause = next((line for line in lines if "error: " in line), lines[0]).rpartition("error: ")[2]
        fix = "install the C library's headers (libc6-dev), and " * (".h" in cause)
        failure = _CompilerError(f"the C compiler {words[0]} failed ({cause}): {fix}check CC and CFLAGS")
        failure.output, failure.cause = done.stderr, cause
        raise failure
    return done.stdout
