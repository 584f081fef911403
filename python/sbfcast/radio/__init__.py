# SPDX-License-Identifier: GPL-3.0-or-later
"""Setting up radios: USRPs through gr-uhd, receivers through gr-soapy, and ZMQ as a stand-in."""
