cmake_minimum_required(VERSION 3.21)
project(hsssolve VERSION 0.1.0 LANGUAGES C)

option(HSSSOLVE_FORTRAN "Build the Fortran module, if there is a Fortran compiler" ON)
option(HSSSOLVE_EXAMPLES "Build the examples and register them with ctest" ${PROJECT_IS_TOP_LEVEL})
option(HSSSOLVE_WERROR "Treat C, C++ and Fortran warnings as errors" OFF)
set(HSSSOLVE_CARGO_TARGET_DIR "${PROJECT_SOURCE_DIR}/target" CACHE PATH "Where cargo builds")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type of the examples" FORCE)
endif()

include(CheckLanguage)
if(HSSSOLVE_FORTRAN)
  check_language(Fortran)
  if(CMAKE_Fortran_COMPILER)
    enable_language(Fortran)
  else()
    message(STATUS "No Fortran compiler: leaving out the Fortran module and examples")
  endif()
endif()

add_compile_options(
  "$<$<COMPILE_LANG_AND_ID:C,GNU,Clang,AppleClang>:-Wall;-Wextra;-pedantic>"
  "$<$<COMPILE_LANG_AND_ID:CXX,GNU,Clang,AppleClang>:-Wall;-Wextra;-pedantic>"
  "$<$<COMPILE_LANG_AND_ID:Fortran,GNU>:-Wall;-Wextra;-std=f2018>")
if(HSSSOLVE_WERROR)
  add_compile_options(-Werror)
endif()

# Cargo tracks its own dependencies, so it runs on every build.
find_program(HSSSOLVE_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" REQUIRED)
set(library "${HSSSOLVE_CARGO_TARGET_DIR}/release/${CMAKE_SHARED_LIBRARY_PREFIX}hsssolve${CMAKE_SHARED_LIBRARY_SUFFIX}")
add_custom_target(hsssolve_cargo ALL
  COMMAND "${HSSSOLVE_CARGO}" build --release --target-dir "${HSSSOLVE_CARGO_TARGET_DIR}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${library}"
  USES_TERMINAL VERBATIM)

add_library(hsssolve::hsssolve SHARED IMPORTED GLOBAL)
set_target_properties(hsssolve::hsssolve PROPERTIES
  IMPORTED_LOCATION "${library}"
  IMPORTED_NO_SONAME TRUE
  INTERFACE_INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}/include")
add_dependencies(hsssolve::hsssolve hsssolve_cargo)

if(HSSSOLVE_FORTRAN AND CMAKE_Fortran_COMPILER)
  add_library(hsssolve_fortran STATIC include/hsssolve.f90)
  add_library(hsssolve::fortran ALIAS hsssolve_fortran)
  set_target_properties(hsssolve_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${PROJECT_BINARY_DIR}/modules"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(hsssolve_fortran PUBLIC "${PROJECT_BINARY_DIR}/modules")
  target_link_libraries(hsssolve_fortran PUBLIC hsssolve::hsssolve)
endif()

if(HSSSOLVE_EXAMPLES)
  enable_testing()
  set(examples laplace helmholtz gaussian_bump)
  add_subdirectory(c_examples)
  if(TARGET hsssolve_fortran)
    add_subdirectory(fortran_examples)
  endif()
endif()
