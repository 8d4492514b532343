# shellcheck shell=bash disable=SC2154
# PETSc and SLEPc compiled from PyPI's sources, on Debian's MPI and libraries. It needs root or sudo.

usual_minutes="10 to 25"
debian_packages=(
  build-essential gfortran pkg-config cmake ninja-build flex bison zlib1g-dev python3-dev
  python3-venv openmpi-bin libopenmpi-dev libopenblas-serial-dev libhypre-dev libmumps-dev
  libscalapack-openmpi-dev libhdf5-openmpi-dev libptscotch-dev libsuitesparse-dev
)
export HDF5_PKGCONFIG_NAME=hdf5-openmpi

install_libraries() {
  stage system_packages "Debian packages"
  stage virtual_environment "Virtual environment"
  stage petsc "PETSc $petsc_version (the longest stage)"
}

system_packages() {
  if ! command -v apt-get; then
    echo "Found neither micromamba, mamba nor conda, nor Debian's apt-get. Put one on the path."
    return 1
  fi
  local installed
  installed=$(dpkg-query -W -f '${db:Status-Status}\n' "${debian_packages[@]}" | grep -cx installed) || true
  ((installed == ${#debian_packages[@]})) && return
  local sudo=; [[ $EUID -eq 0 ]] || sudo=sudo
  $sudo dpkg --configure -a # finishes an interrupted installation
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${debian_packages[@]}"
}

# PETSc 3.26 uses names that Debian 12's hypre 2.26 lacks. BoomerAMG is untouched: only the
# options for hypre's iterative ILU set-up and the details in its ILU view are dropped.
adapt_to_debian_hypre() {
  sed -i -E \
    -e '/ILUIterSetup|IterativeSetup|iterative.setup/d' \
    -e '/hypre_ParILUData \*/,/^  if \(isascii\)/{/ilu_data|PC_HYPRE|indx|tmpdbl/d}' \
    -e '/hypre_ParILUData[A-Z]/,+1d' \
    -e 's/hypre_IntArrayDataI\((.*), k\)/hypre_IntArrayData(\1)[k]/' \
    "$1/src/ksp/pc/impls/hypre/impl/ihypre.c"
  sed -i -E \
    -e 's/HYPRE_INT_(MAX|MIN)/INT_\1/g' \
    -e 's/HYPRE_IJMatrixGetValues2\((.*), NULL,/HYPRE_IJMatrixGetValues(\1,/' \
    "$1/include/petsc/private/petschypre.h" "$1/src/mat/impls/hypre/mhypre.c"
}

petsc() {
  local hdf5; hdf5=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
  local source=$venv/build/petsc-$petsc_version
  rm -rf "$venv/build"
  pip download -q --no-deps --no-binary petsc -d "$venv/build" "petsc==$petsc_version"
  tar -xf "$source.tar.gz" -C "$venv/build"
  adapt_to_debian_hypre "$source"
  PETSC_CONFIGURE_OPTIONS="--with-make-np=$cores --with-fortran-bindings=0 --with-x=0
    --with-cuda=0 --with-cudac=0 --with-zlib --with-blaslapack-lib=-lopenblas
    COPTFLAGS='-O2 -march=native' CXXOPTFLAGS='-O2 -march=native' FOPTFLAGS=-O2
    --with-hypre-include=/usr/include/hypre --with-hypre-lib=-lHYPRE
    --with-mumps-include=/usr/include
    --with-mumps-lib=[libdmumps.so,libzmumps.so,libsmumps.so,libcmumps.so,libmumps_common.so,libpord.so]
    --with-scalapack-lib=-lscalapack-openmpi --with-hdf5-dir=$hdf5
    --with-ptscotch-include=/usr/include/scotch
    --with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libesmumps.so,libscotch.so,libscotcherr.so]
    --with-suitesparse-include=/usr/include/suitesparse
    --with-suitesparse-lib=[libspqr.so,libumfpack.so,libklu.so,libcholmod.so,libbtf.so,libccolamd.so,libcolamd.so,libcamd.so,libamd.so,libsuitesparseconfig.so]" \
    pip install -v --no-cache-dir "$source"
  rm -rf "$venv/build"
}

slepc_library() {
  pip install patchelf
  MAKEFLAGS="MAKE_NP=$cores" compile "slepc==$slepc_version"
}
