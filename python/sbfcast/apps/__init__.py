# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands do: typed settings in, a typed result out, and nothing printed."""
