set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)

foreach(example IN LISTS examples ITEMS sphere inversion)
  add_executable(c_${example} ${example}.c)
  target_link_libraries(c_${example} PRIVATE hsssolve::hsssolve m)
  add_test(NAME c_${example} COMMAND c_${example})
endforeach()
