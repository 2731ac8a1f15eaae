set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)

foreach(example IN LISTS examples ITEMS version)
  add_executable(c_${example} ${example}.c)
  target_link_libraries(c_${example} PRIVATE hsssolve::hsssolve m)
  add_test(NAME c_${example} COMMAND c_${example})
endforeach()

# The same source as C++: the header must compile, and its names must link unmangled.
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  configure_file(version.c version.cpp COPYONLY)
  add_executable(cxx_version "${CMAKE_CURRENT_BINARY_DIR}/version.cpp")
  target_link_libraries(cxx_version PRIVATE hsssolve::hsssolve)
  add_test(NAME cxx_version COMMAND cxx_version)
endif()
