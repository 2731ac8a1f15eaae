# Builds the Rust code into one object file, `library_object`, in which only hss_* is global.
#
# Cargo's own archive also offers Rust's standard library and its copies of sqrt, fmod and the compiler's
# helpers. They would replace the host's, and clash with those of any other Rust library.

set(library_headers include/hsssolve.h include/hsssolve_transport.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS Cargo.toml ${library_headers})

file(STRINGS Cargo.toml oldest_rust REGEX "^rust-version = ")
string(REGEX MATCH "[0-9.]+" oldest_rust "${oldest_rust}")
find_program(HSSSOLVE_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin")
execute_process(COMMAND "${HSSSOLVE_CARGO}" --version WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  OUTPUT_VARIABLE cargo_says ERROR_QUIET)
if(NOT cargo_says MATCHES "cargo ([0-9.]+)")
  message(FATAL_ERROR "hsssolve needs Rust ${oldest_rust} or later, and found no working cargo. "
    "Install Rust, or set HSSSOLVE_CARGO to the path of cargo.")
elseif(CMAKE_MATCH_1 VERSION_LESS oldest_rust)
  message(FATAL_ERROR "hsssolve needs Rust ${oldest_rust} or later, but ${HSSSOLVE_CARGO} is ${CMAKE_MATCH_1}. "
    "Run `rustup update`, or set HSSSOLVE_CARGO to the path of a newer cargo.")
endif()

# Cargo tracks its own dependencies, so it runs on every build.
set(archive "${PROJECT_BINARY_DIR}/from_cargo.a")
add_custom_target(hsssolve_cargo
  COMMAND "${CMAKE_COMMAND}" "-DCARGO=${HSSSOLVE_CARGO}" "-DTARGET_DIR=${HSSSOLVE_CARGO_TARGET_DIR}" "-DLINK=${archive}"
    -P "${CMAKE_CURRENT_LIST_DIR}/run-cargo.cmake"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${archive}"
  USES_TERMINAL VERBATIM)

# Each function is named to the linker, which would otherwise take nothing from the archive.
set(functions "")
foreach(header IN LISTS library_headers)
  file(STRINGS ${header} declared REGEX "^[a-z].*[ *]hss_[a-z0-9_]+\\(")
  list(APPEND functions ${declared})
endforeach()
list(TRANSFORM functions REPLACE "^[^(]*[ *](hss_[a-z0-9_]+)\\(.*" "\\1")
list(FILTER functions INCLUDE REGEX "^hss_")

set(library_object "${PROJECT_BINARY_DIR}/hsssolve.o")
if(APPLE)
  list(TRANSFORM functions PREPEND "-u;_" OUTPUT_VARIABLE wanted)
  set(partial_link COMMAND "${CMAKE_LINKER}" -r ${wanted} -exported_symbol "_hss_*" "${archive}" -o "${library_object}")
else()
  list(TRANSFORM functions PREPEND "-u;" OUTPUT_VARIABLE wanted)
  # Not every linker can drop unused code in a partial link.
  execute_process(COMMAND "${CMAKE_LINKER}" --version OUTPUT_VARIABLE linker_says ERROR_QUIET)
  if(linker_says MATCHES "^GNU ld|LLD")
    list(APPEND wanted --gc-sections)
  endif()
  # The section groups go, or the final link could drop our copy of one in favour of another library's.
  set(partial_link
    COMMAND "${CMAKE_LINKER}" -r ${wanted} "${archive}" -o whole.o
    COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=hss_*" --strip-debug --remove-section=.group
      --remove-section=.llvmbc --remove-section=.llvmcmd --remove-section=.llvm_addrsig whole.o "${library_object}"
    COMMAND "${CMAKE_COMMAND}" -E rm whole.o)
endif()
add_custom_command(OUTPUT "${library_object}" ${partial_link} DEPENDS "${archive}" VERBATIM)
add_custom_target(hsssolve_object DEPENDS "${library_object}")
add_dependencies(hsssolve_object hsssolve_cargo)
