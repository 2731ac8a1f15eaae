set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)

foreach(example IN LISTS examples ITEMS bone brinkman buried_pipe sphere inversion)
  add_executable(c_${example} ${example}.c)
  target_link_libraries(c_${example} PRIVATE hsssolve::hsssolve m)
  add_test(NAME c_${example} COMMAND c_${example})
endforeach()

if(TARGET hsssolve_mpi)
  add_executable(c_ranks ranks.c)
  target_link_libraries(c_ranks PRIVATE hsssolve::mpi m)
  hsssolve_add_mpi_test(c_ranks 2 c_ranks)
endif()
