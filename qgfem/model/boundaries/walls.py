"""The wall values of ψ, ζ and q. The paper's are 0, 0 and y + η.

With any other wall, q's is known only after the inversion. So continuous elements step a field with
q's integral against each inner basis function, and the paper's wall value. ψ follows from that, then the
wall value, and then q.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from qgfem import forms
from qgfem.algebra import Columns, Equation, Operation, Vector, chain, copy
from qgfem.errors import InputError
from qgfem.forms.discretizations import FiniteVolumes

from .circulation import CirculationConstraints

if TYPE_CHECKING:
    from ..ocean import Ocean


class Walls:
    def __init__(self, ocean: "Ocean") -> None:
        self.ocean, self.algebra, self.space = ocean, ocean.algebra, ocean.space
        problem, continuous = ocean.problem, ocean.layout.continuous
        self.slip = None if problem.slip is None else ocean.number(problem.slip)
        # Of ψ along each wall, where they are not all 0.
        self.levels = (
            CirculationConstraints(ocean) if problem.conserve_mass or len(problem.shores) > 1 else None
        )
        self.outer: list[Expr] = [self.levels.outer[k] if self.levels else 0 for k in ocean.layers]
        # For the forms of cell values. Continuous elements have theirs at their nodes.
        self.psi: list[Expr] = [0] * len(self.outer) if continuous else self.outer
        self.change_q = continuous and (self.slip is not None or self.levels is not None)
        self.zeta = ocean.fields() if continuous and self.slip is not None else None
        if problem.exact_psi and self.slip is not None:
            for psi in problem.exact_psi:
                self.check_slip(psi, "ψ")

    def vorticity(self, k: int) -> tuple[Expr, Any]:
        """ζ on the wall: for the forms, and at the unknowns."""
        if self.slip is not None:
            return self.laplacian(self.ocean.unfiltered_psi[k].function, self.psi[k]), None
        return self.ocean.given[k].zeta_wall or (0, 0)

    def laplacian(self, f: Expr, wall: Expr) -> Expr:
        """Δf on the wall, for the forms of cell values."""
        if self.slip is None or not isinstance(self.space, FiniteVolumes):
            return 0
        return forms.walls.laplacian_on_wall(self.space, f=f, wall=wall, slip=self.slip)

    def viscous(self, k: int) -> Expr:
        """q − η − (Sψ)ₖ on the wall, for the forms."""
        slipping = 0 if self.slip is None else self.ocean.physics.Ro * self.vorticity(k)[0]
        return self.ocean.given[k].wall.weak + slipping

    def q(self, k: int) -> Expr:
        """q on the wall, for the forms."""
        physics = self.ocean.physics
        stretching = forms.inversion.stretching(physics, k, self.psi) if self.levels else 0
        return self.viscous(k) + physics.eta[k] + stretching

    @cached_property
    def finish(self) -> Operation | None:
        """After the inversion: ζ, and q with its true wall value."""
        ocean, psi = self.ocean, [x.function for x in self.ocean.psi]
        if self.zeta:
            values = {
                q: ocean.stepped[k].function
                + forms.walls.potential_vorticity(ocean.physics, k, zeta=self.zeta[k].function, psi=psi)
                - ocean.inverted[k].function
                for k, q in enumerate(ocean.q)
            }
            return chain(self.find_zeta, self.algebra.assign(values))
        if not (self.change_q and self.levels):
            return None
        # Under free slip q − y − η is a constant along each wall, so no solve is needed.
        zero, mark, shape = (self.algebra.field(self.space.element) for _ in range(3))
        extend = self.algebra.solve(self.with_wall(shape, zero, mark))
        shapes = Columns(ocean.layout.size, (shape.array for _ in self.levels.each_shore(mark, extend)))
        layers = zip(ocean.q, ocean.stepped, self.levels.stretching, strict=True)
        return chain(*(shapes.add(q.array, stepped.array, factors) for q, stepped, factors in layers))

    @cached_property
    def find_zeta(self) -> Operation | None:
        pairs = zip(self.zeta, self.ocean.psi, strict=True) if self.zeta else ()
        equations = [Equation(self.slipping(psi.function), zeta, "projection") for zeta, psi in pairs]
        return self.algebra.solve(*equations) if equations else None

    def slipping(self, f: Expr) -> ufl.Form:
        """The trial function is Δf, for continuous elements."""
        ocean, space = self.ocean, self.space
        assert not isinstance(space, FiniteVolumes)
        return forms.walls.laplacian(space, result=ocean.trial, f=f, slip=self.slip, v=ocean.test)

    def with_wall(self, out: Vector, q: Vector, wall: Vector | float) -> Equation:
        """`out` has this wall value, and q's integral against each inner basis function."""
        form = (self.ocean.trial - q.function) * self.ocean.test * self.space.dx
        return Equation(form, out, "projection", wall=wall)

    def take_q(self) -> None:
        """Make what is stepped from a q that was given, whatever its wall value."""
        ocean, wall = self.ocean, self.ocean.layout.wall
        for q, stepped, given in zip(ocean.q, ocean.stepped, ocean.given, strict=True):
            if self.change_q:
                self.algebra.solve(self.with_wall(stepped, q, given.wall.strong))()
            stepped.array[wall] = given.wall.strong.array[wall]
            copy(q, stepped)()

    def flatten(self, psi: list[Vector]) -> None:
        """Make a ψ that was given constant along each wall."""
        shores = self.ocean.problem.shores
        constants = self.levels.along_shores(psi) if self.levels else np.zeros((len(psi), 1))
        constants[:, 0] *= self.ocean.problem.conserve_mass
        barotropic = sum(
            float(delta) * c for delta, c in zip(self.ocean.physics.delta, constants[:, 0], strict=True)
        )
        for x, row in zip(psi, constants, strict=True):
            for shore, c in zip(shores, row, strict=True):
                x.array[shore] = c
            x.array -= barotropic

    def check_slip(self, f: Expr, name: str) -> None:
        """Refuse an exact solution that does not obey the slip condition."""
        mesh, prescribed = self.algebra.mesh, self.ocean.prescribed
        slope, curvature = forms.walls.condition(f, self.slip, ufl.FacetNormal(mesh))
        ds, dx = (measure(mesh, metadata={"quadrature_degree": 4}) for measure in (ufl.ds, ufl.dx))
        for moment in (0.6180339, 0):
            prescribed.set_time(moment)
            defect = self.algebra.integrate((slope + curvature) ** 2 * ds)
            if defect > 1e-16 * self.algebra.integrate(curvature**2 * ds + ufl.grad(f) ** 2 * dx):
                raise InputError(
                    f"exact.psi: its {name} does not obey walls.slip; give one with ∂{name}/∂n = −ℓ Δ{name} "
                    "on the wall"
                )
