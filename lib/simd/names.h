// SPDX-License-Identifier: GPL-3.0-or-later
// Finding a row of one of the tables in tables.h by its name.
#pragma once

#include "tables.h"

#include <stdexcept>
#include <string>
#include <string_view>

namespace gr::sbfcast::dsp {

/// Throws std::invalid_argument, with the choices.
template <class Rows>
[[noreturn]] void refuse_name(const Rows& rows, std::string_view name, std::string_view what)
{
    std::string known;
    for (const auto& row : rows)
        known += (known.empty() ? "" : ", ") + std::string(row.name);
    throw std::invalid_argument("unknown " + std::string(what) + " '" + std::string(name) +
                                "'; choose from " + known);
}

/// The place of `name` among `rows`. `what` says what they are, should it not be there.
template <class Rows>
constexpr int index_of(const Rows& rows, std::string_view name, std::string_view what)
{
    for (size_t i = 0; i < rows.size(); i++)
        if (name == rows[i].name)
            return i;
    refuse_name(rows, name, what);
}

} // namespace gr::sbfcast::dsp
