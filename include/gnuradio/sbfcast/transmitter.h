// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/sbfcast/api.h>

namespace gr::sbfcast {

/// Packets in, one pulse-shaped stream for each antenna out. docs/blocks.md has the ports.
class SBFCAST_API transmitter : virtual public block {
public:
    using sptr = std::shared_ptr<transmitter>;

    /// `design` is a design message, or PMT_NIL for open loop.
    static sptr make(int antennas, pmt::pmt_t design, const std::string& modulation,
                     const std::string& fec, int samples_per_symbol, float amplitude,
                     const std::string& mode, int64_t sounding_interval);

    /// These take effect at the next frame.
    virtual void set_design(pmt::pmt_t design) = 0;
    virtual void set_modulation(const std::string& modulation) = 0;
    virtual void set_fec(const std::string& fec) = 0;
    virtual void set_amplitude(float amplitude) = 0;
    virtual void set_sounding_interval(int64_t symbols) = 0;

    /// Makes the next frame a sounding frame.
    virtual void sound() = 0;
    /// Sends what is queued, then ends the streams.
    virtual void finish() = 0;

    /// A dictionary of totals.
    virtual pmt::pmt_t counts() = 0;

    /// Ends each byte stream with a check of all its bytes. Call it before the flowgraph starts.
    virtual void set_file_check(bool) {}

    /// OFDM's FFT size, prefix and pilot period, from the next frame on. 0 leaves one as it is.
    virtual void set_layout(int, int, int) {}

    /// Sends this many frames of the test pattern in place of data, and then ends the streams. -1
    /// is endless, and 0 is off. Call it before the flowgraph starts.
    virtual void set_pattern(int64_t /*frames*/) {}
};

} // namespace gr::sbfcast
