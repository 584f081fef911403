# The design maths has an extension of its own, so that it loads without GNU Radio.
file(GLOB sources CONFIGURE_DEPENDS *.cc)
pybind11_add_module(_maths MODULE NO_EXTRAS ${sources})
target_include_directories(_maths PRIVATE .)
target_link_libraries(_maths PRIVATE hwy::hwy)
# The search fills AVX2's registers and no wider ones. SVE's vectors cannot be kept in arrays.
target_compile_definitions(_maths PRIVATE
    "HWY_DISABLED_TARGETS=(HWY_SSSE3+HWY_AVX3+HWY_SVE+HWY_SVE2+HWY_SVE_256+HWY_SVE2_128)")
target_compile_options(_maths PRIVATE
    -Wall -Wextra -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
set_source_files_properties(module.cc PROPERTIES COMPILE_OPTIONS -O1)
