// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/simd.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/simd.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <algorithm>
#include <stdexcept>

HWY_BEFORE_NAMESPACE();
namespace gr::sbfcast::dsp::HWY_NAMESPACE {
int64_t running_target() { return HWY_TARGET; }
} // namespace gr::sbfcast::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::sbfcast::dsp {
HWY_EXPORT(running_target);

#if HWY_ARCH_ARM_A64 && !defined(HWY_NEON_WITHOUT_AES)
// Every 64-bit Arm has NEON, but early versions of Highway use it only beside the AES instructions.
// A Raspberry Pi 4 lacks those, and no kernel here needs them.
[[maybe_unused]] static const bool kNeonIsAssumed = [] {
    hwy::SetSupportedTargetsForTest(HWY_NEON | HWY_EMU128 | HWY_SCALAR);
    return true;
}();
#endif

static const std::vector<int64_t>& targets()
{
    static const auto all = hwy::SupportedAndGeneratedTargets();
    return all;
}

static std::string name_of(int64_t target)
{
    if (target == HWY_SCALAR || target == HWY_EMU128)
        return "portable";
    std::string name = hwy::TargetName(target);
    std::transform(name.begin(), name.end(), name.begin(), ::tolower);
    return name == "avx3" ? "avx512" : name;
}

std::vector<std::string> simd_levels()
{
    std::vector<std::string> names;
    for (auto target : targets())
        names.push_back(name_of(target));
    return names;
}

std::string simd_level() { return name_of(HWY_DYNAMIC_DISPATCH(running_target)()); }

void set_simd_level(const std::string& level)
{
    std::string known;
    for (auto target : targets()) {
        if (name_of(target) == level)
            return hwy::SetSupportedTargetsForTest(target);
        known += " " + name_of(target);
    }
    throw std::invalid_argument("SIMD level '" + level + "' is not available; choose from" + known);
}

} // namespace gr::sbfcast::dsp
#endif
