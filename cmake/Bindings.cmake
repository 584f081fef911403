# Chooses the Python and the pybind11 to build with, and stops with a remedy if GNU Radio could
# not load the result. Sets PYTHON_EXECUTABLE, and probe_* from the fields of probe.py.

if(chosen_python)
    find_program(python_path "${chosen_python}" NO_CACHE)
    if(NOT python_path)
        message(FATAL_ERROR "There is no Python at ${chosen_python}; correct -DPYTHON_EXECUTABLE.")
    endif()
    set(PYTHON_EXECUTABLE "${python_path}")
elseif(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "This GNU Radio was built without Python; install one that has it.")
endif()
set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")

set(question describe)
if(SKBUILD)
    set(question search)
endif()
execute_process(
    COMMAND "${PYTHON_EXECUTABLE}" "${CMAKE_CURRENT_LIST_DIR}/probe.py"
            ${question} "${CMAKE_INSTALL_PREFIX}"
    RESULT_VARIABLE failed OUTPUT_VARIABLE answer ERROR_VARIABLE problem)
if(failed)
    message(FATAL_ERROR "${problem}To choose another Python, give -DPYTHON_EXECUTABLE=PATH.")
endif()
foreach(field numpy pybind11 package_dir missing advice missing_for_tests)
    string(JSON probe_${field} GET "${answer}" ${field})
endforeach()
message(STATUS "GNU Radio imports under ${PYTHON_EXECUTABLE} with NumPy ${probe_numpy}")
if(probe_missing AND NOT SKBUILD)
    message(WARNING "To run, gr-sbfcast also needs ${probe_missing}; ${probe_advice}")
endif()

# The pybind11 beside GNU Radio is the one it was built with; one from pip may come first on PATH.
cmake_path(GET Gnuradio_DIR PARENT_PATH beside_gnuradio)
find_package(pybind11 CONFIG QUIET NO_DEFAULT_PATH
    PATHS "${beside_gnuradio}" "${beside_gnuradio}/../.." "${beside_gnuradio}/../../..")
if(NOT pybind11_FOUND)
    find_package(pybind11 CONFIG QUIET)
endif()
if(NOT pybind11_FOUND)
    message(FATAL_ERROR "pybind11 is missing; install pybind11-dev, ${or_conda}.")
endif()

# pybind11 shares types only between extensions with the same tag for its version and compiler.
# conda-forge's GNU Radio blanks the compiler's part of the tag, with definitions that its
# GrPybind.cmake hands to every module. Ours take whatever that file defines.
file(READ "${Gnuradio_DIR}/GrPybind.cmake" their_rules)
string(REGEX MATCHALL "PYBIND11_[A-Z_]+=\"[^\"]*\"" tag_definitions "${their_rules}")
list(REMOVE_DUPLICATES tag_definitions)

set(combination "${pybind11_DIR} ${pybind11_VERSION} ${CMAKE_CXX_COMPILER} ${probe_pybind11}")
if(probe_pybind11 AND NOT combination STREQUAL SBFCAST_CHECKED_ABI)
    set(library "${PROJECT_BINARY_DIR}/CMakeFiles/pybind11_tag.a")
    set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
    list(TRANSFORM tag_definitions REPLACE "(.*)=" "#define \\1 " OUTPUT_VARIABLE defines)
    list(JOIN defines "\n" defines)
    configure_file(cmake/pybind11_tag.cc.in CMakeFiles/pybind11_tag.cc @ONLY)
    try_compile(compiled "${PROJECT_BINARY_DIR}" "${PROJECT_BINARY_DIR}/CMakeFiles/pybind11_tag.cc"
        CMAKE_FLAGS "-DINCLUDE_DIRECTORIES=${pybind11_INCLUDE_DIRS}"
        COPY_FILE "${library}" OUTPUT_VARIABLE problem)
    unset(CMAKE_TRY_COMPILE_TARGET_TYPE)
    if(NOT compiled)
        message(FATAL_ERROR "${problem}\npybind11 does not compile; install python3-dev.")
    endif()
    file(STRINGS "${library}" tag REGEX "__pybind11_internals_v" LIMIT_COUNT 1)
    string(REGEX REPLACE ".*__pybind11_internals_(v.*)__.*" "\\1" tag "${tag}")
    if(NOT tag STREQUAL probe_pybind11)
        message(FATAL_ERROR
            "pybind11 ${pybind11_VERSION} in ${pybind11_DIR} with ${CMAKE_CXX_COMPILER} gives the "
            "ABI ${tag}, and GNU Radio needs ${probe_pybind11}. Use the pybind11 and the "
            "compiler that come with GNU Radio: pybind11-dev and g++, or those in environment.yml. "
            "Then configure a new build folder without -Dpybind11_DIR.")
    endif()
    set(SBFCAST_CHECKED_ABI "${combination}" CACHE INTERNAL "")
endif()
