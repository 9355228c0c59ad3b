"""Count a rank's calls of MPI, PETSc's and MUMPS's too, by a library that is preloaded in front of it."""

import ctypes
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

KINDS = ("messages", "bytes", "reductions", "all-to-alls", "other collectives")

_SEND = "const void *b, {n} n, MPI_Datatype t, int to, int tag, MPI_Comm c"
_SPREAD = "const void *s, {n} n, MPI_Datatype t, void *r, {n} m, MPI_Datatype u"
_REDUCE = "const void *s, void *r, {n} n, MPI_Datatype t, MPI_Op op"
_ONE = "count(0, size(n, t))"
# Each function's parameters, and what it counts. Those with {n} also have a form for large counts.
_FUNCTIONS = {
    "Send": (_SEND, _ONE),
    **dict.fromkeys(("Isend", "Issend"), (f"{_SEND}, MPI_Request *q", _ONE)),
    "Send_init": (f"{_SEND}, MPI_Request *q", "sends[known].request = *q, sends[known++].bytes = size(n, t)"),
    "Recv_init": (f"{_SEND.removeprefix('const ')}, MPI_Request *q", "forget(*q)"),
    "Start": ("MPI_Request *q", "started(*q)"),
    "Startall": ("int n, MPI_Request *q", "for (int i = 0; i < n; i++) started(q[i])"),
    "Allreduce": (f"{_REDUCE}, MPI_Comm c", "collective(2, c, size(n, t))"),
    "Reduce": (f"{_REDUCE}, int root, MPI_Comm c", "collective(2, c, size(n, t))"),
    "Alltoall": (f"{_SPREAD}, MPI_Comm c", "collective(3, c, size(n, t) * (ranks(c) - 1))"),
    "Allgather": (f"{_SPREAD}, MPI_Comm c", "collective(3, c, size(m, u) * (ranks(c) - 1))"),
    **dict.fromkeys(("Gather", "Scatter"), (f"{_SPREAD}, int root, MPI_Comm c", "collective(4, c, 0)")),
    "Bcast": ("void *b, {n} n, MPI_Datatype t, int root, MPI_Comm c", "collective(4, c, size(n, t))"),
    "Barrier": ("MPI_Comm c", "collective(4, c, 0)"),
}
_HEAD = """
#include <mpi.h>
double counts[5];
static struct { MPI_Request request; double bytes; } sends[1 << 16];
static int known;
static double size(double n, MPI_Datatype t) { int one; PMPI_Type_size(t, &one); return n * one; }
static int ranks(MPI_Comm c) { int n; PMPI_Comm_size(c, &n); return n; }
static void count(int kind, double bytes) { counts[kind]++, counts[1] += bytes; }
static void collective(int kind, MPI_Comm c, double bytes) { if (ranks(c) > 1) count(kind, bytes); }
/* A freed request's handle may come back as another's, so the newest entry holds. */
static void forget(MPI_Request q) { sends[known].request = q, sends[known++].bytes = -1; }
static void started(MPI_Request q) {
    int k = known - 1;
    while (k >= 0 && sends[k].request != q) k--;
    if (k >= 0 && sends[k].bytes >= 0) count(0, sends[k].bytes);
}
"""


def build(folder):
    """Return the library, for LD_PRELOAD."""
    parts = [_HEAD]
    for name, (parameters, counted) in _FUNCTIONS.items():
        arguments = ", ".join(word.split()[-1].lstrip("*") for word in parameters.split(","))
        for suffix, number in [("", "int"), ("_c", "MPI_Count")][: 1 + ("{n}" in parameters)]:
            head = f"int MPI_{name}{suffix}({parameters.format(n=number)})"
            function = (
                f"{head} {{ int status = PMPI_{name}{suffix}({arguments}); {counted}; return status; }}"
            )
            parts.append(f"#if MPI_VERSION >= 4\n{function}\n#endif" if suffix else function)
    compiler = shutil.which("mpicc", path=Path(sys.executable).parent) or "mpicc"
    words = [compiler, "-O1", "-shared", "-fPIC", "-x", "c", "-", "-o", library := folder / "messages.so"]
    subprocess.run(words, input="\n".join(parts), text=True, check=True)
    return library


def counts():
    """So far, in the order of KINDS."""
    return np.array((ctypes.c_double * len(KINDS)).in_dll(ctypes.CDLL(None), "counts"))
