# SPDX-License-Identifier: GPL-3.0-or-later
"""The virtual radio's personalities, with the source of each fact.

Paths are in UHD's tree: host/docs for .dox, host/lib for .cpp and .hpp, fpga/usrp3 for .v and .yml.
Pairs are (transmit, receive). True of every USRP, and so found in transmit.py:

- The underflow policy is next_packet unless a stream asks otherwise (tx_vita_core_3000.cpp). A late
  packet is dropped and reported, and the next is checked (new_tx_control.v, radio_tx_core.v).
- The flags of an empty first send replace those of the next send (tx_streamer_impl.hpp).
- The digital mixer wraps round at half the master clock (general.dox).
"""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Model:
    name: str  # UHD's mboard_id
    channels: int | None = None  # each way; None is as many as H has
    clocks: tuple = (100e6,)  # the default first; only the address can choose another
    ad9361: bool = False
    ratios: tuple = tuple(range(1, 1025))  # of the master clock to the sample rate
    depth: int = 8192  # samples that wait in the device, for each channel
    drops_slowly: bool = False  # a late packet takes as long to drop as to send
    timed_tuning: bool = True
    frequencies: tuple = (70e6, 6e9)
    bandwidth: float = 40e6
    gains: tuple = ((0, 30, 0.5), (0, 30, 0.5))
    low_band_rx_gain: tuple | None = None  # below 500 MHz
    antennas: tuple = (("TX/RX", "RX2"), ("TX/RX", "RX2"))
    aliases: dict = field(default_factory=dict)
    # Of the cheap receivers:
    rates: tuple = ()
    bits: int | None = None
    dc: complex = 0.004 - 0.003j
    ppm: float = 0.0
    amplifier: float = 0  # dB, of an RF amplifier that is on or off
    stream_args: tuple = ()
    transfer_bytes: int = 0  # unless `bufflen` says otherwise


# A device that the product has never heard of.
PLAIN = Model("virtual")

B210 = Model(
    "B210",
    channels=2,
    clocks=(16e6,),
    # b200_io_impl.cpp: set_auto_tick_rate, which get_tx_stream calls again for its channels.
    # b200_impl.cpp: enforce_tick_rate_limits, and update_enables, which refuses three channels.
    ad9361=True,
    ratios=(*range(1, 129), *range(130, 257, 2), *range(260, 513, 4)),  # tx_dsp_core_3000.cpp
    # For each of two channels: half of 16 USB frames (b200_impl.cpp) and of the FIFOs that they
    # share (b200.v), and a radio's own (radio_legacy.v).
    depth=35_000,
    bandwidth=56e6,  # usrp_b200.dox, as the gains
    gains=((0, 89.75, 0.25), (0, 76, 1)),
    antennas=(("TX/RX",), ("TX/RX", "RX2")),
)

# duc_block_control.cpp: a CIC ratio times a power of two. The image files put the DUC ahead of the
# radio block, which is what drops late packets, so each is interpolated first. Taking that to be
# as slow as sending is this model's worst case. radio_tx_core.v reports each packet that it makes.
_RFNOC = {"ratios": (*range(1, 129), *range(130, 511, 2)), "drops_slowly": True}

X310 = Model(
    "X310",
    channels=2,
    clocks=(200e6, 184.32e6),  # usrp_x3x0.dox
    depth=131_072,  # x310_rfnoc_image_core.yml: 65536 words of two samples
    frequencies=(10e6, 6e9),  # dboards.dox for the UBX-160, as what follows
    bandwidth=160e6,
    gains=((0, 31.5, 0.5), (0, 37.5, 0.5)),  # x300_radio_control.cpp adds the ADC's 6 dB
    antennas=(("TX/RX",), ("TX/RX", "RX2")),
    **_RFNOC,
)
# As one board of four channels, since the bridge shows no more. joined.py sets up two.
TWO_X310 = replace(X310, channels=4)

N310 = Model(
    "n310",
    channels=4,
    clocks=(125e6, 122.88e6, 153.6e6),  # usrp_n3xx.dox
    depth=65_536,  # n310_rfnoc_image_core.yml: 32768 words
    timed_tuning=False,  # magnesium_ad9371_iface.cpp tunes by a remote call that has no time
    frequencies=(10e6, 6e9),
    bandwidth=100e6,  # magnesium_constants.hpp, as what follows
    gains=((0, 65, 0.5), (0, 75, 0.5)),
    antennas=(("TX/RX",), ("TX/RX", "RX2", "CAL", "LOCAL")),
    **_RFNOC,
)

X410 = Model(
    "x410",
    channels=4,
    clocks=(245.76e6, 250e6),  # usrp_x4xx.dox, for the 200 MHz images
    depth=65_536,  # x410_200_rfnoc_image_core.yml: 262144 bytes
    timed_tuning=False,  # zbx_dboard.cpp takes a command time all the same
    frequencies=(1e6, 8e9),  # zbx.dox, as the gains
    bandwidth=400e6,
    gains=((0, 60, 1), (0, 60, 1)),
    low_band_rx_gain=(0, 38, 1),
    antennas=(("TX/RX0", "CAL_LOOPBACK"), ("TX/RX0", "RX1", "CAL_LOOPBACK", "TERMINATION")),
    aliases={"TX/RX": "TX/RX0", "RX2": "RX1"},  # zbx_constants.hpp, as the names
    **_RFNOC,
)

# The rates are those of SoapyRTLSDR's Settings.cpp and SoapyHackRF's HackRF_Settings.cpp. The DC
# spike and the crystal's error are a bad unit's.
_CHEAP = {"channels": 1, "bits": 8, "dc": 0.1 + 0.06j, "ppm": 60.0}
RTL_SDR = Model(
    "R820T",
    rates=((225_001, 300_000), (900_001, 3_200_000)),
    frequencies=(24e6, 1.764e9),
    bandwidth=8e6,
    gains=(None, (0, 49.6, 0)),
    antennas=((), ("RX",)),
    stream_args=("bufflen", "buffers", "asyncBuffs"),  # Streaming.cpp, as the size
    transfer_bytes=262_144,
    **_CHEAP,
)
HACKRF = Model(
    "HackRF One",
    rates=tuple((n * 1e6, n * 1e6) for n in range(1, 21)),
    frequencies=(0, 7.25e9),
    bandwidth=28e6,
    gains=(None, (0, 116, 0)),
    amplifier=14,  # setGain turns it on above 51 dB
    antennas=((), ("TX/RX",)),
    **_CHEAP,
)

USRPS = {"B210": B210, "X310": X310, "N310": N310, "X410": X410}
