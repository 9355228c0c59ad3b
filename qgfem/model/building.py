"""A case, built on its mesh."""

from mpi4py import MPI

from qgfem import forms, meshes
from qgfem.algebra import Algebra
from qgfem.case import Case

from .collector import Collector
from .ocean import Ocean
from .setup.domain import Domain
from .setup.from_case import Additions, pose
from .setup.inputs import Inputs
from .setup.prescribed import Prescribed


class Model:
    """An ocean, and all that it stands on. It has no state until it is started."""

    def __init__(self, comm: MPI.Comm, case: Case, basin: meshes.Basin | None, additions: Additions) -> None:
        self.comm, self.case, self.additions = comm, case, additions
        self.domain = domain = Domain(comm, case, basin)
        row, solver = case.space.row, case.solver
        space = getattr(forms.discretizations, row.kind)(domain.mesh.ufl_domain(), row.degree)
        self.algebra = algebra = Algebra(
            domain.mesh,
            domain.structured_grid,
            space.element,
            solver.tolerance,
            plain=solver.assembly == "plain",
            by_ksp=solver.method == "petsc",
        )
        self.collector = Collector(domain, algebra.layout(space.element))
        self.inputs = Inputs(case, domain, Prescribed(algebra), self.collector)
        self.posed = pose(self.inputs, space, additions)
        segregated = case.time.scheme == "segregated"
        self.ocean = Ocean(self.posed.problem, algebra, self.inputs.prescribed, extrapolate=segregated)
