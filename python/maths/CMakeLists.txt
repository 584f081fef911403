# The design maths has an extension of its own, so that it loads without GNU Radio.
pybind11_add_module(_maths MODULE NO_EXTRAS
    module.cc linear_algebra.cc interior_point.cc fixed_weights.cc)
target_compile_options(_maths PRIVATE
    -Wall -Wextra -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
set_source_files_properties(module.cc PROPERTIES COMPILE_OPTIONS -O1)
