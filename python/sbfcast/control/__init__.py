# SPDX-License-Identifier: GPL-3.0-or-later
"""The control plane: channel reports in, designs out. It imports no GNU Radio."""
