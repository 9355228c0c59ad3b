"""How large a case is: whether it fits in memory, and how many ranks are worth using."""

from mpi4py import MPI

from qgfem.case import Case
from qgfem.errors import InputError, argument
from qgfem.parallel import machine
from qgfem.parallel.subcommunicator import ranks_with_a_core

# The unknowns that a rank needs before its work outweighs its messages.
_FEWEST_SEPARABLE, _FEWEST_FACTORISED = 16_000, 50_000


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
    separable = case.domain.cell == "quadrilateral" and case.solver.assembly == "fast"
    separable &= case.solver.method == "auto"
    unknowns = squares * max(case.space.row.degree, 1) ** 2
    useful = (
        min(unknowns // _FEWEST_SEPARABLE, most // 4)
        if separable
        else min(unknowns // _FEWEST_FACTORISED, most)
    )
    with_a_core = ranks_with_a_core(world)
    if len(with_a_core) <= useful:
        return with_a_core, "one for each core"
    return with_a_core[: max(useful, 1)], "all that are worth using on this mesh"


def needed(case: Case, squares: int, ranks: int) -> float:
    """The bytes that each rank needs at its peak."""
    total = squares * max(case.space.row.degree, 1) ** 2 * case.space.row.bytes * (case.layers + 2) / 4
    return total / ranks * (0.7 if case.filter.kind in ("none", "linear") else 1)


def check_memory(world: MPI.Comm, case: Case, squares: int, members: list[int]) -> None:
    """Refuse a mesh that will not fit, before it is built."""
    share = needed(case, squares, len(members))
    reports = world.allgather((MPI.Get_processor_name(), *machine.room()))
    nodes = [reports[rank][0] for rank in members]
    for rank in members:
        node, on_node, in_process = reports[rank]
        for need, room in ((share * nodes.count(node), on_node), (share, in_process)):
            if need > room:
                raise InputError(
                    f"domain.{'mesh' if case.domain.mesh else 'nx'}: this mesh needs about "
                    f"{need / 1e9:,.1f} GB of memory where there is {room / 1e9:,.1f} GB; "
                    "use a coarser mesh, or more nodes"
                )
