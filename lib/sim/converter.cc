// SPDX-License-Identifier: GPL-3.0-or-later
#include "sim/converter.h"

#include <stdexcept>

namespace gr::sbfcast::dsp {

/// Keeps the AGC's draws apart from others that start from the same seed.
constexpr uint64_t agc_stream = 0x616763;

Converter::Converter(const user_settings& settings)
    : d_step(settings.agc_step), d_rail(settings.full_scale), d_interval(settings.agc_interval),
      d_events(settings.seed ^ agc_stream)
{
    if (!(d_rail > 0 && (d_step == 1 || d_interval >= 1)))
        throw std::invalid_argument("full scale must be positive, and AGC steps a sample apart");
    d_until_step = d_events.wait(d_interval);
}

void Converter::apply(std::complex<float>* samples, int count)
{
    for (int done = 0, run; d_step != 1 && done < count; done += run) {
        run = int(std::min<int64_t>(d_until_step, count - done));
        for (int i = done; d_stepped && i < done + run; i++)
            samples[i] *= d_step;
        d_until_step -= run;
        if (!d_until_step) {
            d_stepped = !d_stepped;
            d_until_step = d_events.wait(d_interval);
        }
    }
    if (std::isinf(d_rail))
        return;
    float* parts = reinterpret_cast<float*>(samples);
    for (int i = 0; i < 2 * count; i++)
        parts[i] = std::clamp(parts[i], -d_rail, d_rail);
}

} // namespace gr::sbfcast::dsp
