# The installed tree. Unless the install folders are given as absolute paths, it may be moved.

include(CMakePackageConfigHelpers)
set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/hsssolve")
set(pkg_config_files hsssolve.pc)

install(TARGETS ${published} EXPORT hsssolve)
install(FILES ${published_sources} TYPE INCLUDE)
install(FILES LICENSE DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/hsssolve")
if(TARGET hsssolve_module)
  install(DIRECTORY "${PROJECT_BINARY_DIR}/modules/" TYPE INCLUDE)
  # pkg-config drops -I/usr/include, where gfortran does not look for modules. So it is told of a second copy.
  set(module_folder fortran/hsssolve)
  install(DIRECTORY "${PROJECT_BINARY_DIR}/modules/" DESTINATION "${CMAKE_INSTALL_LIBDIR}/${module_folder}")
  list(APPEND pkg_config_files hsssolve-fortran.pc)
endif()

# What a wheel takes, beside the Python files. See pyproject.toml.
if(SKBUILD)
  install(FILES "$<TARGET_FILE:hsssolve_shared>" DESTINATION hsssolve RENAME libhsssolve.so COMPONENT python)
  install(FILES include/hsssolve.h DESTINATION hsssolve COMPONENT python)
endif()

install(EXPORT hsssolve NAMESPACE hsssolve:: FILE hsssolve-targets.cmake DESTINATION "${package_dir}")
set(mpi_compilers "\"MPI_C_COMPILER;${MPI_C_COMPILER}\" \"MPI_Fortran_COMPILER;${MPI_Fortran_COMPILER}\"")
configure_file(cmake/hsssolve-config.cmake.in hsssolve-config.cmake @ONLY)
write_basic_package_version_file("${PROJECT_BINARY_DIR}/hsssolve-config-version.cmake" COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/hsssolve-config.cmake" "${PROJECT_BINARY_DIR}/hsssolve-config-version.cmake"
  DESTINATION "${package_dir}")

file(RELATIVE_PATH to_headers "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
list(JOIN system_libraries " -l" private_libraries)
foreach(file IN LISTS pkg_config_files)
  configure_file(cmake/${file}.in ${file} @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/${file}" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endforeach()

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
