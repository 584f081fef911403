# The package is importable before it is installed: from the source tree, or else from a folder of
# links to it, so that several builds can share one checkout.
if(SBFCAST_IN_PLACE)
    set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/sbfcast)
    file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/packages/gnuradio)
    file(CREATE_LINK ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}
        ${PROJECT_BINARY_DIR}/packages/gnuradio/sbfcast SYMBOLIC)
else()
    set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/packages/gnuradio/sbfcast)
    file(MAKE_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY})
    file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/sbfcast
        sbfcast/*.py sbfcast/*/__init__.py)
    list(TRANSFORM modules REPLACE /__init__.py "")
    foreach(module ${modules})
        file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/sbfcast/${module}
            ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/${module} SYMBOLIC)
    endforeach()
endif()

file(GLOB sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_native MODULE NO_EXTRAS ${sources})
target_link_libraries(_native PRIVATE gnuradio-sbfcast)
target_compile_definitions(_native PRIVATE ${tag_definitions})
# The bindings do no arithmetic, and optimising them is most of the build time.
target_compile_options(_native PRIVATE -O0)
# Each file would parse and instantiate the same templates of pybind11 and GNU Radio again.
set_target_properties(_native PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

add_subdirectory(maths)
