# The compilers, MPI, PETSc and SLEPc that Firedrake 2026.10 needs, from conda-forge and without root.
# scripts/env uses this file. To use it by itself, with conda, mamba or micromamba:
#
#   conda env create -f environment.yml
#   conda activate pfspin
#   PETSC_DIR=$CONDA_PREFIX SLEPC_DIR=$CONDA_PREFIX HDF5_DIR=$CONDA_PREFIX HDF5_MPI=ON CC=mpicc \
#     pip install --no-binary h5py "firedrake[netgen,slepc,vtk]==2026.10.0" /path/to/firedrake-pfspin
name: pfspin
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - petsc=3.26.0=real* # with hypre, MUMPS, CHOLMOD and parallel HDF5
  - slepc=3.26.0=real*
  - openmpi
  - libblas=*=*openblas
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - make
  - pkg-config
  - cmake
  - ninja
variables:
  # Firedrake tells compilers by their names, and does not know conda's long ones.
  OMPI_CC: gcc
  OMPI_CXX: g++
  # One thread for each rank.
  OMP_NUM_THREADS: "1"
  OMP_THREAD_LIMIT: "1"
  OPENBLAS_NUM_THREADS: "1"
