// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_builder.h"

#include "beam/weights.h"
#include "fec/bits.h"

#include <algorithm>

namespace gr::sbfcast::dsp::single_carrier {

void FrameBuilder::build(const Header& header, std::vector<uint8_t>& bits)
{
    cf control[kControlSymbols];
    cf preamble[kPreambleLength];
    d_control.encode(header, control);
    write_preamble(control, preamble);
    d_plan.set(header, periods_of(header), preamble);
    d_beams.reserve(size_t(kMaxSymbols) * header.law.rank);
    d_beams.resize(size_t(symbols()) * header.law.rank);
    if (!header.sounding) {
        map_body(header, bits);
        spread_body(header);
    }
    write_probes();
}

void FrameBuilder::write_probes()
{
    for (int k = 0; k < d_plan.rank(); k++) {
        cf* stream = &d_beams[size_t(k) * symbols()];
        for (int j = 0; j < d_plan.size(); j++) {
            const auto [start, length] = d_plan.probe(j);
            const cf weight = d_plan.beam(j)[k];
            for (int t = start; t < start + length; t++)
                stream[t] = weight * d_plan.known()[t];
        }
    }
}

void FrameBuilder::map_body(const Header& header, std::vector<uint8_t>& bits)
{
    const int periods = periods_of(header);
    const int lead = header.eigenvalue_blocks() * kControlPeriods;
    d_body.resize(periods * kPeriodLength);
    for (int block = 0; block < header.eigenvalue_blocks(); block++)
        d_control.encode(pack_eigenvalues(header.law, block), &d_body[block * kControlSymbols]);
    const int count = (periods - lead) * kPeriodData;
    bits.resize(count * header.bits_per_symbol(), 0);
    scramble(bits.data(), bits.size(), header.scrambler());
    map_bits(bits.data(), header.bits_per_symbol(), count, &d_body[lead * kPeriodData]);
    // Open the gaps for the pilots. The weights drawn there go unused.
    for (int p = periods - 1; p > 0; p--) {
        const cf* from = &d_body[p * kPeriodData];
        std::copy_backward(from, from + kPeriodData, &d_body[p * kPeriodLength + kPeriodData]);
    }
}

void FrameBuilder::spread_body(const Header& header)
{
    // The eigenvalues go first, with weights that a receiver can draw without them.
    Law opening = header.law;
    opening.scheme = kElliptic;
    cf* body = &d_beams[kPreambleLength];
    const int split = header.eigenvalue_blocks() * kControlPeriods * kPeriodLength;
    spread(opening, header.frame, 0, d_body.data(), split, body, symbols());
    spread(header.law, header.frame, split, d_body.data() + split, d_body.size() - split,
           body + split, symbols());
}

} // namespace gr::sbfcast::dsp::single_carrier
