# What `ctest` runs, on the build and before any install: the C++ unit tests, two commands, then
# each pytest file.
enable_testing()

find_package(GTest QUIET)
if(GTest_FOUND)
    file(GLOB unit_sources CONFIGURE_DEPENDS tests/unit/*.cc)
    add_executable(unit_tests ${unit_sources})
    target_link_libraries(unit_tests PRIVATE gnuradio-sbfcast gnuradio::gnuradio-fft GTest::gtest_main)
    # The arithmetic under test is in the library, and optimising the tests only slows the build.
    target_compile_options(unit_tests PRIVATE -O1 -Wall -Wextra -fno-math-errno
        $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
    set_source_files_properties(tests/unit/golden_test.cc PROPERTIES
        COMPILE_DEFINITIONS "GOLDEN_FOLDER=\"${PROJECT_SOURCE_DIR}/tests/golden\"")
    add_test(NAME unit_tests COMMAND unit_tests)
    set_tests_properties(unit_tests PROPERTIES TIMEOUT 600)
else()
    message(STATUS "ctest leaves out the C++ unit tests, which need libgtest-dev")
endif()

set(preload "")
if(SBFCAST_SANITIZE)
    # Python is not instrumented, so the runtime has to be loaded ahead of it. The runtime must
    # then find the C++ library at once, or it fails at the first exception.
    foreach(library libasan.so libstdc++.so)
        execute_process(COMMAND "${CMAKE_CXX_COMPILER}" -print-file-name=${library}
            OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
        string(APPEND preload "${path} ")
    endforeach()
endif()
configure_file(cmake/with-build.in with-build @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(python "${PROJECT_BINARY_DIR}/with-build" "${PYTHON_EXECUTABLE}")

add_test(NAME doctor COMMAND ${python} -m gnuradio.sbfcast doctor)
add_test(NAME demo COMMAND ${python} -m gnuradio.sbfcast demo --antennas 4 --users 4)
set_tests_properties(doctor demo PROPERTIES TIMEOUT 300)

if(probe_missing_for_tests)
    message(STATUS "ctest runs only `doctor` and `demo`; the rest need ${probe_missing_for_tests}")
    return()
endif()
file(GLOB suites tests/*/test_*.py)
list(FILTER suites EXCLUDE REGEX "/test_unit.py$")
foreach(suite ${suites})
    cmake_path(GET suite STEM name)
    add_test(NAME ${name} COMMAND ${python} -m pytest -q -p no:cacheprovider "${suite}")
endforeach()
