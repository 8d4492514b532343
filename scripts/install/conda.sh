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
  local packages
  mapfile -t packages < <(sed -n '/^dependencies:/,/^[a-z]/s/^  - \([^ ]*\).*/\1/p' "$checkout/environment.yml")
  # Not `env create`: the user's own channels would be mixed in, and the file cannot keep them out,
  # since conda 26.7 takes "nodefaults" for the name of a channel.
  "$conda" create --yes --quiet --prefix "$venv/conda" --override-channels --channel conda-forge "${packages[@]}"
}

slepc_library() { :; } # conda-forge's
