// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/attributes.h>

#ifdef gnuradio_sbfcast_EXPORTS
#define SBFCAST_API __GR_ATTR_EXPORT
#else
#define SBFCAST_API __GR_ATTR_IMPORT
#endif
