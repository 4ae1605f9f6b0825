include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(nwsmrs_capi OBJECT ${sources})
target_include_directories(nwsmrs_capi PRIVATE ../include)
target_compile_definitions(nwsmrs_capi PRIVATE NWSMRS_BUILDING)
set_source_files_properties(boundary.cpp PROPERTIES
  COMPILE_DEFINITIONS NWSMRS_VERSION_TEXT="${PROJECT_VERSION}")
target_link_libraries(nwsmrs_capi PUBLIC nwsmrs_core)
share_headers(nwsmrs_capi)

add_library(nwsmrs SHARED)
add_library(nwsmrs::nwsmrs ALIAS nwsmrs)
target_include_directories(nwsmrs PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(nwsmrs PRIVATE nwsmrs_capi)
# The interface only grows, so this number does not follow the release's.
set_target_properties(nwsmrs PROPERTIES SOVERSION 1)

# Hidden visibility alone would still export the standard library's templates. A DLL exports
# only what the header marks.
if(APPLE)
  target_link_options(nwsmrs PRIVATE "LINKER:-exported_symbol,_nwsmrs_*")
elseif(NOT WIN32)
  set(exports ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
  target_link_options(nwsmrs PRIVATE "LINKER:--version-script=${exports}")
  set_target_properties(nwsmrs PROPERTIES LINK_DEPENDS ${exports})
endif()

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/nwsmrs)
install(TARGETS nwsmrs EXPORT nwsmrs)
install(FILES ../include/nwsmrs.h TYPE INCLUDE)
install(EXPORT nwsmrs NAMESPACE nwsmrs:: FILE nwsmrsConfig.cmake DESTINATION ${package_dir})
write_basic_package_version_file(nwsmrsConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/nwsmrsConfigVersion.cmake DESTINATION ${package_dir})

# Relative paths let the installed tree be moved.
file(RELATIVE_PATH include_from_pkgconfig
  ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(nwsmrs.pc.in nwsmrs.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/nwsmrs.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
