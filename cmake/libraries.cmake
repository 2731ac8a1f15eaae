# The targets. Both libraries are made of the one object file from cargo.cmake.

include(CheckLinkerFlag)
set(system_libraries pthread ${CMAKE_DL_LIBS} m)
set(fortran_sources include/hsssolve.f90 include/hsssolve_typed.f90)
set(published_sources ${library_headers} ${fortran_sources})
set(headers "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")

add_library(hsssolve_static STATIC "${library_object}")
add_library(hsssolve_shared SHARED "${library_object}")
foreach(library hsssolve_static hsssolve_shared)
  add_dependencies(${library} hsssolve_object)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME hsssolve LINKER_LANGUAGE C)
  target_include_directories(${library} INTERFACE ${headers})
  target_link_libraries(${library} PRIVATE ${system_libraries})
endforeach()

# Gives the shared library a flag that not every linker takes.
function(hsssolve_link_with name flag)
  check_linker_flag(C "LINKER:${flag}" HSSSOLVE_LINKER_TAKES_${name})
  if(HSSSOLVE_LINKER_TAKES_${name})
    target_link_options(hsssolve_shared PRIVATE "LINKER:${flag}")
  endif()
endfunction()
# Some linkers would export symbols of their own.
file(CONFIGURE OUTPUT exports.map CONTENT "{ global: hss_*; local: *; };\n")
hsssolve_link_with(VERSION_SCRIPT "--version-script=${PROJECT_BINARY_DIR}/exports.map")
hsssolve_link_with(GC_SECTIONS --gc-sections)
hsssolve_link_with(NO_UNDEFINED --no-undefined)
# A dlclose must not unmap the code under a solver's threads.
hsssolve_link_with(NODELETE -z,nodelete)
# No release breaks a program that was linked against an earlier one, so the SONAME never changes.
set_target_properties(hsssolve_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)

# Gives a target its public name, in this build and in the installed package.
macro(hsssolve_publish target name)
  add_library(hsssolve::${name} ALIAS ${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
  list(APPEND published ${target})
endmacro()
set(published "")
hsssolve_publish(hsssolve_shared hsssolve)
hsssolve_publish(hsssolve_static static)

if(HSSSOLVE_FORTRAN AND CMAKE_Fortran_COMPILER)
  add_library(hsssolve_module STATIC ${fortran_sources})
  set_target_properties(hsssolve_module PROPERTIES
    OUTPUT_NAME hsssolve_fortran
    Fortran_MODULE_DIRECTORY "${PROJECT_BINARY_DIR}/modules"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(hsssolve_module PUBLIC "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/modules>")
  add_library(hsssolve_fortran INTERFACE)
  target_link_libraries(hsssolve_fortran INTERFACE hsssolve_module hsssolve_shared)
  add_library(hsssolve_fortran_static INTERFACE)
  target_link_libraries(hsssolve_fortran_static INTERFACE hsssolve_module hsssolve_static)
  hsssolve_publish(hsssolve_module module)
  hsssolve_publish(hsssolve_fortran fortran)
  hsssolve_publish(hsssolve_fortran_static fortran_static)
endif()
