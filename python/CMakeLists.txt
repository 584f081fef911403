file(GLOB sources CONFIGURE_DEPENDS bindings/*.cc)
pybind11_add_module(_native MODULE NO_EXTRAS ${sources})
target_link_libraries(_native PRIVATE gnuradio-sbfcast)
# The bindings do no arithmetic, and optimising them is most of the build time.
target_compile_options(_native PRIVATE -O0)
if(SBFCAST_IN_PLACE)
    set_target_properties(_native PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}/sbfcast)
endif()
add_subdirectory(maths)
