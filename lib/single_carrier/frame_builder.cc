// SPDX-License-Identifier: GPL-3.0-or-later
#include "single_carrier/frame_builder.h"

#include "beam/weights.h"
#include "fec/bits.h"
#include "simd/kernels.h"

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
    const int rank = d_plan.rank();
    const size_t stride = symbols();
    for (int j = 0; j < d_plan.size(); j++) {
        const auto [start, length] = d_plan.probe(j);
        const cf* known = d_plan.known() + start;
        const cf* beam = d_plan.beam(j);
        for (int k = 0; k < rank; k++) {
            cf* out = &d_beams[k * stride + start];
            if (length == kSegmentLength)
                mix(beam + k, 1, known, 0, length, out);
            else
                for (int t = 0; t < length; t++)
                    out[t] = beam[k] * known[t];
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
    // Open the gaps for the pilots. The weights drawn there go unused.
    for (int p = lead - 1; p > 0; p--) {
        const cf* from = &d_body[p * kPeriodData];
        std::copy_backward(from, from + kPeriodData, &d_body[p * kPeriodLength + kPeriodData]);
    }
    const int width = header.bits_per_symbol();
    bits.resize((periods - lead) * kPeriodData * width, 0);
    scramble(bits.data(), bits.size(), header.scrambler());
    for (int p = lead; p < periods; p++)
        map_bits(&bits[(p - lead) * kPeriodData * width], header.constellation(), kPeriodData,
                 &d_body[p * kPeriodLength]);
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
