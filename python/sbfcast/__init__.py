# SPDX-License-Identifier: GPL-3.0-or-later
"""Physical-layer multicast by stochastic beamforming.

The names in `__all__` are the whole public API. Each loads on first use, so the maths runs
without the GNU Radio runtime and the blocks start without the plotting stack.
"""

from importlib import import_module
from typing import Any

from .install_errors import explaining_imports

__version__ = "0.2.0"

_PUBLIC = {
    "errors": ["InputError"],
    "schemes": ["SCHEMES"],
    "design": ["Design", "make_design", "max_min_covariance"],
    "files.design_file": ["load_design", "save_design"],
    "files.channel_file": ["load_channels"],
    "theory": ["user_rates", "gap_bound"],
    "ber.rates": ["sweep_rates"],
    "ber.run": ["sweep_ber"],
    "blocks.symbols": ["mapper", "precoder", "combiner", "demapper"],
    "blocks.link": ["transmitter", "receiver"],
    "blocks.ofdm": ["ofdm_transmitter", "ofdm_receiver"],
    "blocks.coders": ["ctc_encoder", "ctc_decoder", "ldpc_encoder", "ldpc_decoder"],
    "blocks.erasure": ["file_encoder", "stream_encoder"],
    "blocks.udp": ["udp_source", "udp_sink"],
    "blocks.erasure_decoder": ["erasure_decoder"],
    "blocks.simulation.channel": ["channel"],
    "blocks.designer": ["designer"],
    "blocks.design_subscriber": ["design_subscriber"],
    "blocks.frame_logger": ["frame_logger"],
    "blocks.reporter": ["reporter"],
    "blocks.usrp": ["usrp_sink", "usrp_source"],
    "blocks.tuning.carrier_finder": ["carrier_finder"],
    "gui.block": ["dashboard"],
    "apps.arrays": ["transmit", "propagate", "receive"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with explaining_imports():
        return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
