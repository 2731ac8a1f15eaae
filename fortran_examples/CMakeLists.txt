add_library(fortran_example_tools STATIC example_tools.f90 picture.f90)
target_link_libraries(fortran_example_tools PUBLIC hsssolve::fortran)
target_include_directories(fortran_example_tools PUBLIC "${CMAKE_CURRENT_BINARY_DIR}")

foreach(example IN LISTS examples ITEMS boundary_integral dielectric_disk)
  add_executable(fortran_${example} ${example}.f90)
  target_link_libraries(fortran_${example} PRIVATE fortran_example_tools)
  add_test(NAME fortran_${example} COMMAND fortran_${example})
endforeach()
