// SPDX-License-Identifier: GPL-3.0-or-later
// PDUs in batches, for Python blocks. GNU Radio's bindings convert a PDU a byte at a time, and call
// Python once for each, which is too slow for tens of thousands a second.
#include "bindings.h"

#include <gnuradio/basic_block.h>

namespace {

py::object as_bytes(const pmt::pmt_t& message)
{
    if (!pmt::is_pair(message) || !pmt::is_u8vector(pmt::cdr(message)))
        return py::cast(message);
    size_t size;
    const uint8_t* data = pmt::u8vector_elements(pmt::cdr(message), size);
    return py::bytes(reinterpret_cast<const char*>(data), size);
}

pmt::pmt_t as_pdu(const pmt::pmt_t& metadata, const void* data, size_t size)
{
    return pmt::cons(metadata, size ? pmt::init_u8vector(size, static_cast<const uint8_t*>(data))
                                    : pmt::make_u8vector(0, 0));
}

} // namespace

static const Binder bind_pdu_batches([](py::module_& m) {
    // `first`, unless it is None, and up to `most` that wait on the port. PDUs come as bytes, and
    // other messages as they are.
    m.def("take_pdus", [](const gr::basic_block_sptr& block, const pmt::pmt_t& port,
                          const py::object& first, size_t most) {
        py::list taken;
        if (!first.is_none())
            taken.append(as_bytes(first.cast<pmt::pmt_t>()));
        for (pmt::pmt_t next; taken.size() < most && (next = block->delete_head_nowait(port));)
            taken.append(as_bytes(next));
        return taken;
    });
    m.def("publish_pdus", [](const gr::basic_block_sptr& block, const pmt::pmt_t& port,
                             const pmt::pmt_t& metadata, const std::vector<std::string>& packets) {
        for (const std::string& packet : packets)
            block->message_port_pub(port, as_pdu(metadata, packet.data(), packet.size()));
    });
    // A PDU for each row.
    m.def("publish_rows", [](const gr::basic_block_sptr& block, const pmt::pmt_t& port,
                             const pmt::pmt_t& metadata, const Array<uint8_t>& packets) {
        for (py::ssize_t row = 0; row < packets.shape(0); row++)
            block->message_port_pub(port, as_pdu(metadata, packets.data(row), packets.shape(1)));
    });
});
