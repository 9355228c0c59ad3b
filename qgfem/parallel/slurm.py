"""Tasks that srun started, but that MPI did not join."""

import os


def unjoined_tasks(ranks: int) -> str | None:
    """The cause and the fix, if srun started more tasks than the `ranks` that MPI sees."""
    # mpirun starts its own helpers by srun, and a shell from `srun --pty` starts single programs.
    if any(name in os.environ for name in ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE", "SLURM_PTY_PORT")):
        return None
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")  # a batch script has only SLURM_NTASKS
    if not tasks.isdecimal() or int(tasks) <= ranks:
        return None
    return (
        f"srun started {tasks} tasks that MPI did not join, so each would run alone: use mpirun, or "
        "srun --mpi=pmi2 with MPICH and --mpi=pmix with Open MPI"
    )


def first_task() -> bool:
    return os.environ.get("SLURM_PROCID", "0") == "0"
