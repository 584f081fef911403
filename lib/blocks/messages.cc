// SPDX-License-Identifier: GPL-3.0-or-later
#include "blocks/messages.h"

namespace gr::sbfcast {

static pmt::pmt_t entry(const pmt::pmt_t& dictionary, const char* key)
{
    return pmt::is_dict(dictionary) ? pmt::dict_ref(dictionary, pmt::mp(key), pmt::PMT_NIL)
                                    : pmt::PMT_NIL;
}

static uint32_t number_in(const pmt::pmt_t& dictionary, const char* key)
{
    const auto value = entry(dictionary, key);
    if (!(pmt::is_integer(value) || pmt::is_uint64(value)) ||
        (pmt::is_integer(value) && pmt::to_long(value) < 0) || pmt::to_uint64(value) > UINT32_MAX)
        throw std::invalid_argument(std::string("a design needs '") + key +
                                    "', a whole number from 0 to 2^32 - 1");
    return pmt::to_uint64(value);
}

std::string name_in(const pmt::pmt_t& dictionary, const char* key)
{
    const auto value = entry(dictionary, key);
    return pmt::is_symbol(value) ? pmt::symbol_to_string(value) : "";
}

long count_in(const pmt::pmt_t& dictionary, const char* key)
{
    const auto value = entry(dictionary, key);
    return pmt::is_integer(value) ? std::max(pmt::to_long(value), 0L) : 0;
}

std::optional<double> real_in(const pmt::pmt_t& dictionary, const char* key)
{
    const auto value = entry(dictionary, key);
    if ((pmt::is_real(value) || pmt::is_integer(value)) && pmt::to_double(value) >= 0)
        return pmt::to_double(value);
    return std::nullopt;
}

bool flag_in(const pmt::pmt_t& dictionary, const char* key)
{
    return pmt::eq(entry(dictionary, key), pmt::PMT_T);
}

dsp::Design design_from(const pmt::pmt_t& message, bool takes_bands)
{
    const auto factor = entry(message, "factor");
    if (!pmt::is_c32vector(factor))
        throw std::invalid_argument("a design is a dictionary whose 'factor' is a c32 vector");
    const int bands = pmt::is_null(entry(message, "bands")) ? 1 : number_in(message, "bands");
    if (bands > 1 && !takes_bands)
        throw std::invalid_argument("the design has " + std::to_string(bands) +
                                    " bands, so it is for the OFDM transmitter");
    dsp::Design design(name_in(message, "scheme"), number_in(message, "seed"),
                       number_in(message, "antennas"), pmt::c32vector_elements(factor),
                       number_in(message, "id"), bands);
    const auto advances = entry(message, "advances");
    if (pmt::is_null(advances))
        return design;
    if (!takes_bands)
        throw std::invalid_argument("the design undoes skew, so it is for the OFDM transmitter");
    if (!pmt::is_s32vector(advances) || pmt::length(advances) != size_t(design.antennas))
        throw std::invalid_argument("'advances' must be an s32 vector, one for each antenna");
    design.advances = pmt::s32vector_elements(advances);
    return design;
}

pmt::pmt_t dictionary(std::initializer_list<std::pair<const char*, pmt::pmt_t>> entries)
{
    auto result = pmt::make_dict();
    for (const auto& [key, value] : entries)
        result = pmt::dict_add(result, pmt::mp(key), value);
    return result;
}

std::function<void(pmt::pmt_t)> guarded(logger_ptr logger, std::string port,
                                        std::function<void(const pmt::pmt_t&)> handle)
{
    return [=](pmt::pmt_t message) {
        try {
            handle(message);
        } catch (const std::exception& error) {
            logger->warn("dropped a message on '{}': {}", port, error.what());
        }
    };
}

} // namespace gr::sbfcast
