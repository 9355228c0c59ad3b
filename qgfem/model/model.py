"""A case, built on its mesh."""

from mpi4py import MPI

from qgfem import forms, meshes
from qgfem.algebra import Algebra
from qgfem.case import Case

from .collector import Collector
from .manufactured import ManufacturedSolution
from .ocean import Ocean
from .parameters import Parameters
from .reference import Rest
from .setup.domain import Domain
from .setup.equations import set_up
from .setup.inputs import Inputs
from .setup.prescribed import Prescribed
from .setup.problem import Additions


class Model:
    """An `ocean`, with the case, the mesh and the given fields that it stands on. It is not yet started."""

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
        self.inputs = inputs = Inputs(case, domain, Prescribed(algebra), self.collector)
        self.parameters = Parameters(additions.parameters, inputs)
        self.problem = problem = set_up(inputs, space, additions, self.parameters)
        reference = (
            ManufacturedSolution(problem, inputs) if case.exact.psi else Rest(problem, inputs.prescribed)
        )
        self.ocean = Ocean(problem, inputs.prescribed, self.parameters, reference)
