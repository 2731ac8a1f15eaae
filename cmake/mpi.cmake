# The MPI layer: small static libraries that are compiled against the user's MPI.
#
# An outside project may have C, C++ or Fortran alone, so each target takes the parts of MPI that were found there.

find_package(MPI REQUIRED COMPONENTS C OPTIONAL_COMPONENTS Fortran)

add_library(hsssolve_mpi STATIC mpi/transport.c)
set_target_properties(hsssolve_mpi PROPERTIES POSITION_INDEPENDENT_CODE ON C_STANDARD 11)
target_link_libraries(hsssolve_mpi
  PUBLIC hsssolve_shared "$<TARGET_NAME_IF_EXISTS:MPI::MPI_C>"
  INTERFACE "$<TARGET_NAME_IF_EXISTS:MPI::MPI_CXX>")
hsssolve_publish(hsssolve_mpi mpi)
list(APPEND published_sources include/hsssolve_mpi.h)

if(TARGET hsssolve_module AND MPI_Fortran_HAVE_F08_MODULE)
  add_library(hsssolve_mpi_fortran STATIC include/hsssolve_mpi.f90)
  set_target_properties(hsssolve_mpi_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${PROJECT_BINARY_DIR}/modules"
    POSITION_INDEPENDENT_CODE ON)
  target_link_libraries(hsssolve_mpi_fortran
    PUBLIC hsssolve_fortran hsssolve_mpi "$<TARGET_NAME_IF_EXISTS:MPI::MPI_Fortran>")
  hsssolve_publish(hsssolve_mpi_fortran mpi_fortran)
  list(APPEND published_sources include/hsssolve_mpi.f90)
elseif(TARGET hsssolve_module)
  message(STATUS "This MPI has no mpi_f08 for ${CMAKE_Fortran_COMPILER}: leaving out the module hsssolve_mpi")
endif()

# Registers a program that runs on so many ranks. Open MPI must be told that they may outnumber the cores, and that
# they may run as root, as they do in containers.
function(hsssolve_add_mpi_test name ranks program)
  add_test(NAME ${name} COMMAND "${MPIEXEC_EXECUTABLE}" ${MPIEXEC_NUMPROC_FLAG} ${ranks} ${MPIEXEC_PREFLAGS}
    $<TARGET_FILE:${program}> ${ARGN})
  set(permissions OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1)
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${permissions}" TIMEOUT 600 LABELS mpi)
endfunction()
