# The installed tree. Every path in it is relative, so it may be moved.

include(CMakePackageConfigHelpers)
set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/hsssolve")

install(TARGETS ${published} EXPORT hsssolve)
install(FILES "${archive}" TYPE LIB)
install(FILES include/hsssolve.h include/hsssolve.f90 TYPE INCLUDE)
install(FILES LICENSE DESTINATION "${CMAKE_INSTALL_DATADIR}/doc/hsssolve")
if(TARGET hsssolve_module)
  install(FILES "${PROJECT_BINARY_DIR}/modules/hsssolve.mod" TYPE INCLUDE)
endif()

install(EXPORT hsssolve NAMESPACE hsssolve:: FILE hsssolve-config.cmake DESTINATION "${package_dir}")
write_basic_package_version_file("${PROJECT_BINARY_DIR}/hsssolve-config-version.cmake" COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/hsssolve-config-version.cmake" DESTINATION "${package_dir}")

file(RELATIVE_PATH to_headers "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
list(JOIN system_libraries " -l" private_libraries)
configure_file(cmake/hsssolve.pc.in hsssolve.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/hsssolve.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  include(CPack)
endif()
