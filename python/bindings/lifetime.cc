// SPDX-License-Identifier: GPL-3.0-or-later
// Who owns a block, which Python can neither see nor choose.
#include "bindings.h"

#include <gnuradio/hier_block2.h>

static const Binder bind_lifetime([](py::module_& m) {
    m.def("owners", [](const gr::basic_block_sptr& block) { return block.use_count(); });
    // msg_connect(inner, port, self, port) makes a hierarchical block own itself, so that neither
    // it nor its contents are ever freed. This gives it a pointer that owns nothing.
    m.def("export_message_port",
          [](gr::hier_block2& outer, const gr::basic_block_sptr& inner, const std::string& port) {
              const gr::basic_block_sptr unowned(gr::basic_block_sptr(), &outer);
              outer.message_port_register_hier_out(pmt::mp(port));
              outer.msg_connect(inner, port, unowned, port);
          });
    m.def("keep_for_good", [](const gr::basic_block_sptr& block) {
        static auto* const kept = new std::vector<gr::basic_block_sptr>; // outlives all at exit
        kept->push_back(block);
    });
    m.def("import_message_port",
          [](gr::hier_block2& outer, const gr::basic_block_sptr& inner, const std::string& port) {
              const gr::basic_block_sptr unowned(gr::basic_block_sptr(), &outer);
              outer.message_port_register_hier_in(pmt::mp(port));
              outer.msg_connect(unowned, port, inner, port);
          });
});
