# What goes where, under a prefix or in a wheel. Every path between installed files is relative.

if(SKBUILD)
    # A wheel carries the library inside the package, and pip writes the command.
    set(package gnuradio/sbfcast)
    set(share "${SKBUILD_DATA_DIR}/share")
    set(to_library .)
    install(TARGETS gnuradio-sbfcast LIBRARY DESTINATION ${package})
else()
    include(GNUInstallDirs)
    include(CMakePackageConfigHelpers)
    set(packages "${probe_package_dir}")
    if(chosen_package_dir)
        set(packages "${chosen_package_dir}")
    endif()
    set(package "${packages}/gnuradio/sbfcast")
    set(share "${CMAKE_INSTALL_DATADIR}")
    cmake_path(ABSOLUTE_PATH packages BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}")
    file(RELATIVE_PATH to_library "${packages}/gnuradio/sbfcast" "${CMAKE_INSTALL_FULL_LIBDIR}")
    file(RELATIVE_PATH to_packages "${CMAKE_INSTALL_FULL_BINDIR}" "${packages}")
    message(STATUS "The Python package goes to ${packages}")

    configure_file(cmake/sbfcast.in sbfcast @ONLY)
    install(PROGRAMS "${PROJECT_BINARY_DIR}/sbfcast" TYPE BIN)

    # For C++ users: find_package(gnuradio-sbfcast), then link gnuradio::gnuradio-sbfcast.
    set(config "${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-sbfcast")
    set_target_properties(gnuradio-sbfcast PROPERTIES VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
    write_basic_package_version_file(gnuradio-sbfcastConfigVersion.cmake
        COMPATIBILITY SameMajorVersion)
    install(TARGETS gnuradio-sbfcast EXPORT gnuradio-sbfcastTargets)
    install(EXPORT gnuradio-sbfcastTargets NAMESPACE gnuradio:: DESTINATION "${config}")
    install(FILES cmake/gnuradio-sbfcastConfig.cmake
        "${PROJECT_BINARY_DIR}/gnuradio-sbfcastConfigVersion.cmake" DESTINATION "${config}")
    install(DIRECTORY include/ TYPE INCLUDE)
    install(DIRECTORY docs TYPE DOC)
    install(FILES README.md LICENSE MANIFEST.md CITATION.cff TYPE DOC)

    add_custom_target(uninstall
        COMMAND "${CMAKE_COMMAND}" "-Dpackage=${packages}/gnuradio/sbfcast"
                -P "${CMAKE_CURRENT_LIST_DIR}/Uninstall.cmake" VERBATIM)
endif()

# The link paths let both find a GNU Radio or a Highway that lives in a prefix of its own.
set_target_properties(gnuradio-sbfcast _native PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
set_target_properties(_native PROPERTIES INSTALL_RPATH "$ORIGIN/${to_library}")
install(TARGETS _native _maths LIBRARY DESTINATION "${package}")
install(DIRECTORY python/sbfcast/ DESTINATION "${package}"
    PATTERN __pycache__ EXCLUDE PATTERN "*.so" EXCLUDE)
install(DIRECTORY grc/ DESTINATION "${share}/gnuradio/grc/blocks")
install(DIRECTORY examples/ DESTINATION "${share}/gnuradio/examples/sbfcast" OPTIONAL
    PATTERN __pycache__ EXCLUDE PATTERN "*.py" EXCLUDE)
