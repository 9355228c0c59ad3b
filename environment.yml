# What must be built against one MPI, one HDF5 and one BLAS, and the compiler for the forms.
# qgfem's other dependencies come from PyPI: conda-forge's VTK cannot be solved beside this DOLFINx.
name: qgfem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.13
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - petsc4py
  - slepc4py
  - mpich
  - libblas=*=*openblas
  - c-compiler
  - h5py
  - netcdf4
  - scipy
  - python-gmsh
  - pip
  - uv
