# The targets. Cargo makes the static library, and the shared one is linked from that here, so that it has
# a SONAME and exports the functions of the header alone.

# Cargo tracks its own dependencies, so it runs on every build.
find_program(HSSSOLVE_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" REQUIRED)
set(archive "${HSSSOLVE_CARGO_TARGET_DIR}/release/libhsssolve.a")
add_custom_target(hsssolve_cargo ALL
  COMMAND "${HSSSOLVE_CARGO}" build --release --target-dir "${HSSSOLVE_CARGO_TARGET_DIR}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${archive}"
  USES_TERMINAL VERBATIM)
set(system_libraries pthread dl m)
set(headers "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")

add_library(hsssolve_static INTERFACE)
add_dependencies(hsssolve_static hsssolve_cargo)
target_include_directories(hsssolve_static INTERFACE ${headers})
target_link_libraries(hsssolve_static INTERFACE
  "$<BUILD_INTERFACE:${archive}>"
  "$<INSTALL_INTERFACE:$<INSTALL_PREFIX>/${CMAKE_INSTALL_LIBDIR}/libhsssolve.a>"
  ${system_libraries})

# Each function is named to the linker, which would otherwise take nothing from the archive.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS include/hsssolve.h)
file(STRINGS include/hsssolve.h wanted REGEX "^[a-z].*[ *]hss_[a-z_]+\\(")
list(TRANSFORM wanted REPLACE "^[^(]*[ *](hss_[a-z_]+)\\(.*" "LINKER:--undefined=\\1")
list(FILTER wanted INCLUDE REGEX "^LINKER")
file(CONFIGURE OUTPUT exports.map CONTENT "{ global: hss_*; local: *; };\n")
file(CONFIGURE OUTPUT empty.c CONTENT "typedef int all_the_code_is_in_the_archive;\n")
add_library(hsssolve_shared SHARED "${PROJECT_BINARY_DIR}/empty.c")
add_dependencies(hsssolve_shared hsssolve_cargo)
target_include_directories(hsssolve_shared INTERFACE ${headers})
target_link_libraries(hsssolve_shared PRIVATE "${archive}" ${system_libraries})
target_link_options(hsssolve_shared PRIVATE ${wanted}
  "LINKER:--version-script=${PROJECT_BINARY_DIR}/exports.map" LINKER:--gc-sections LINKER:--no-undefined)
# No release breaks a program that was linked against an earlier one, so the SONAME never changes.
set_target_properties(hsssolve_shared PROPERTIES OUTPUT_NAME hsssolve VERSION ${PROJECT_VERSION} SOVERSION 0)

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
  add_library(hsssolve_module STATIC include/hsssolve.f90)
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
