"""`qgfem check`: what a case's files and formulas were read as, and whether its mesh is fine enough."""
