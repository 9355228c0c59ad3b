"""qgfem: a layered quasi-geostrophic ocean model."""
