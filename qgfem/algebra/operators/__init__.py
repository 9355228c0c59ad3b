"""Forms as operators: applied by a loop, or tabulated once as stencils and sparse rows."""
