# A script that builds the crate in the working folder with CARGO, in TARGET_DIR, and makes LINK lead to its archive.
#
# Cargo is asked where the archive is, because CARGO_BUILD_TARGET or `build.target` in any of its settings move it.
cmake_minimum_required(VERSION 3.21)

execute_process(COMMAND "${CARGO}" build --release --target-dir "${TARGET_DIR}" --message-format=json-render-diagnostics
  OUTPUT_VARIABLE messages COMMAND_ERROR_IS_FATAL ANY)
if(NOT messages MATCHES "\"([^\"]*/libhsssolve\\.a)\"")
  message(FATAL_ERROR "cargo has built no libhsssolve.a")
endif()
file(CREATE_LINK "${CMAKE_MATCH_1}" "${LINK}" SYMBOLIC)
