# An outside project over MPI that has one LANGUAGE only. It builds an example, and runs it on a single rank.
cmake_minimum_required(VERSION 3.21)
project(outside LANGUAGES ${LANGUAGE})
find_package(hsssolve REQUIRED)

if(LANGUAGE STREQUAL Fortran)
  add_executable(ranks ../../../fortran_examples/ranks.f90)
  target_link_libraries(ranks PRIVATE hsssolve::mpi_fortran)
else()
  add_executable(ranks ../../../c_examples/ranks.c)
  target_link_libraries(ranks PRIVATE hsssolve::mpi m)
endif()
