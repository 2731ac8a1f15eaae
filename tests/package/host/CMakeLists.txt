# Host programs with the settings that a library can trip over.
find_package(OpenMP REQUIRED COMPONENTS C)
find_package(Threads REQUIRED)
include_directories(../../c)
add_compile_definitions(_GNU_SOURCE)
link_libraries(Threads::Threads m ${CMAKE_DL_LIBS})

foreach(name cgroup files floating_point limits process stacks)
  program(${name} ${name}.c hsssolve)
endforeach()

program(own_libm own_libm.c static)
program(stacks_static stacks.c static)
target_link_options(stacks_static PRIVATE -static)

program(exceptions exceptions.cpp hsssolve)
program(exceptions_static exceptions.cpp static)
target_link_options(exceptions_static PRIVATE -static-libstdc++ -static-libgcc)

# The OpenMP runtime is linked as a shared library, linked statically, or loaded privately by the program.
add_executable(bound_shared bound.c)
target_link_libraries(bound_shared PRIVATE hsssolve::hsssolve OpenMP::OpenMP_C)
add_executable(bound_static bound.c)
target_link_libraries(bound_static PRIVATE hsssolve::static)
target_compile_options(bound_static PRIVATE ${OpenMP_C_FLAGS})
target_link_options(bound_static PRIVATE -static ${OpenMP_C_FLAGS})
add_executable(bound_plugin bound.c)
target_link_libraries(bound_plugin PRIVATE hsssolve::hsssolve)
list(GET OpenMP_C_LIBRARIES 0 runtime)
target_compile_definitions(bound_plugin PRIVATE "RUNTIME=\"${runtime}\"")
foreach(name bound_shared bound_static bound_plugin)
  add_test(NAME ${name} COMMAND "${CMAKE_CURRENT_SOURCE_DIR}/bound" $<TARGET_FILE:${name}>)
endforeach()
