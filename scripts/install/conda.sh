# shellcheck shell=bash disable=SC2154
# The compilers, MPI, PETSc and SLEPc of environment.yml, ready built. It needs no root.

usual_minutes="4 to 7"
export PETSC_DIR=$venv/conda SLEPC_DIR=$venv/conda HDF5_DIR=$venv/conda
export PATH=$venv/conda/bin:$PATH OMPI_CC=gcc OMPI_CXX=g++

install_libraries() {
  stage conda_packages "PETSc $petsc_version, MPI and compilers from conda-forge"
  stage virtual_environment "Virtual environment"
}

conda_packages() {
  if [[ -z $conda ]]; then
    echo "This build needs micromamba, mamba or conda on the path."
    return 1
  fi
  rm -rf "$venv/conda" # an interrupted one
  CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
    "$conda" env create --quiet --prefix "$venv/conda" --file "$checkout/environment.yml"
}

slepc_library() { :; } # conda-forge's
