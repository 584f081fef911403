cmake_minimum_required(VERSION 3.18)
project(gr-sbfcast VERSION 0.1.0 LANGUAGES CXX C)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
option(SBFCAST_IN_PLACE "Put the Python extension into the source tree, as ./run does" OFF)

find_package(Gnuradio 3.10 REQUIRED COMPONENTS blocks fec fft)
find_package(hwy REQUIRED)
find_package(pybind11 REQUIRED)

add_subdirectory(lib)
add_subdirectory(python)
