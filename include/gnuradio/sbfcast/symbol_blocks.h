// SPDX-License-Identifier: GPL-3.0-or-later
// The method at the level of symbols, for use in any modem. docs/blocks.md has the ports.
#pragma once

#include <gnuradio/sbfcast/api.h>
#include <gnuradio/sync_decimator.h>
#include <gnuradio/sync_interpolator.h>

namespace gr::sbfcast {

/// Unpacked bits in, symbols of unit power out, on the constellation that the demapper expects.
class SBFCAST_API mapper : virtual public sync_decimator {
public:
    using sptr = std::shared_ptr<mapper>;
    static sptr make(const std::string& modulation);
};

/// One symbol stream in, one for each antenna out, with new weights for each symbol or pair.
class SBFCAST_API precoder : virtual public sync_block {
public:
    using sptr = std::shared_ptr<precoder>;
    static sptr make(pmt::pmt_t design, int frame_length);

    /// Takes effect at the next frame.
    virtual void set_design(pmt::pmt_t design) = 0;
};

/// Received symbols in; equalised symbols and, optionally, the SNR of each out.
class SBFCAST_API combiner : virtual public sync_block {
public:
    using sptr = std::shared_ptr<combiner>;
    static sptr make(pmt::pmt_t design, const std::vector<gr_complex>& channel, float noise,
                     int frame_length);

    /// These take effect at the next frame. `channel` is g = h F.
    virtual void set_design(pmt::pmt_t design) = 0;
    virtual void set_channel(const std::vector<gr_complex>& channel) = 0;
    virtual void set_noise(float noise) = 0;
};

/// Equalised symbols and their SNRs in, LLRs out. Positive means 1.
class SBFCAST_API demapper : virtual public sync_interpolator {
public:
    using sptr = std::shared_ptr<demapper>;
    static sptr make(const std::string& modulation);
};

} // namespace gr::sbfcast
