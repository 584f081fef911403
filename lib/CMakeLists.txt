file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
# gr-fft is built on FFTW, and brings the module that finds it.
find_package(FFTW3f REQUIRED)
add_library(gnuradio-sbfcast SHARED ${sources})
target_include_directories(gnuradio-sbfcast PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>
    $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/generated>
    $<INSTALL_INTERFACE:include>)
target_link_libraries(gnuradio-sbfcast
    PUBLIC gnuradio::gnuradio-runtime gnuradio::gnuradio-fec
    PRIVATE gnuradio::gnuradio-fft $<BUILD_INTERFACE:fftw3f::fftw3f> hwy::hwy
        $<BUILD_INTERFACE:Eigen3::Eigen>)
# Complex products need no NaN recovery and sqrt no errno; both would block vectorisation.
target_compile_options(gnuradio-sbfcast PRIVATE
    -Wall -Wextra -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
set(unwanted HWY_SSSE3)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    # The kernels keep arrays of vectors, and SVE's vectors have no size. NEON remains.
    set(unwanted "(HWY_SVE+HWY_SVE2+HWY_SVE_256+HWY_SVE2_128)")
endif()
target_compile_definitions(gnuradio-sbfcast PRIVATE "HWY_DISABLED_TARGETS=${unwanted}")
