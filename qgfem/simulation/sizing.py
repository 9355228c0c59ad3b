"""How large a case is: whether it fits in memory, and how many ranks are worth using."""

from collections import Counter

from mpi4py import MPI

from qgfem.case import Case
from qgfem.errors import InputError, argument
from qgfem.parallel import machine
from qgfem.parallel.subcommunicator import ranks_with_a_core

# The unknowns that a rank needs before its work outweighs its messages.
_FEWEST_SEPARABLE, _FEWEST_FACTORISED = 16_000, 50_000
# The bytes of the code that a node's ranks share, and of one process before it has a mesh.
_LIBRARIES, _PROCESS = 90e6, 140e6


def choose_ranks(world: MPI.Comm, case: Case, squares: int, forced: int | None) -> tuple[list[int], str]:
    """The ranks to use, and why they are not all. `squares` counts the cells, two triangles as one."""
    most = case.domain.ny or squares
    if forced is not None:
        if not 1 <= forced <= world.size:
            raise InputError(
                f"{argument('ranks').rstrip('=')}: {forced} asked for, of {world.size} started; "
                f"give 1 to {world.size}, or start more with mpirun -n"
            )
        if forced > most:
            raise InputError(
                f"{argument('ranks').rstrip('=')}: this mesh cannot be cut in {forced}; give at most {most}"
            )
        return list(range(forced)), "as asked"
    unknowns = _unknowns(case, squares)
    useful = (
        min(unknowns // _FEWEST_SEPARABLE, most // 4)
        if _is_separable(case)
        else min(unknowns // _FEWEST_FACTORISED, most)
    )
    with_a_core = ranks_with_a_core(world)
    if len(with_a_core) <= useful:
        return with_a_core, "one for each core"
    return with_a_core[: max(useful, 1)], "all that are worth using on this mesh"


def needed(case: Case, squares: int, ranks: int) -> float:
    """The bytes that each rank holds at its peak. benchmarks/scaling.py prints it beside the real figure."""
    plain, changing, factorised = case.space.row.bytes
    changes = case.filter.kind not in ("none", "linear") or case.time.scheme == "segregated"
    # On several ranks, each also holds its dense block of the interface.
    each = plain + changing * changes + factorised * (not _is_separable(case)) * (1.4 if ranks > 1 else 1)
    return _LIBRARIES + _PROCESS + _unknowns(case, squares) / ranks * each * (case.layers + 2) / 4


def check_memory(world: MPI.Comm, case: Case, squares: int, members: list[int]) -> None:
    """Refuse a mesh that will not fit, before it is built."""
    own = needed(case, squares, len(members)) - _LIBRARIES
    reports = world.allgather((MPI.Get_processor_name(), *machine.room()))
    nodes = Counter(reports[rank][0] for rank in members)
    for rank in members:
        node, on_node, in_process = reports[rank]
        for need, room in ((_LIBRARIES + own * nodes[node], on_node), (own - _PROCESS, in_process)):
            if need > room:
                raise InputError(
                    f"domain.{'mesh' if case.domain.mesh else 'nx'}: this mesh needs about "
                    f"{need / 1e9:,.1f} GB of memory where there is {room / 1e9:,.1f} GB; "
                    "use a coarser mesh, or more nodes"
                )


def _unknowns(case: Case, squares: int) -> int:
    return squares * max(case.space.row.degree, 1) ** 2


def _is_separable(case: Case) -> bool:
    return (
        case.domain.cell == "quadrilateral"
        and case.solver.assembly == "fast"
        and case.solver.method == "auto"
    )
