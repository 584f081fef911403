# SPDX-License-Identifier: GPL-3.0-or-later
"""Several virtual boards behind one uhd.usrp_sink, as UHD joins X310s. It is for setting them up,
and does not stream.

UHD's SoapySDR bridge has one board, so this routes each call as multi_usrp.cpp does, with the
defaults of gr-uhd's usrp_block.h. A program runs this file, and then opens "ADDRESS+ADDRESS".
"""

import time

from gnuradio import uhd

CHANNELS = 2  # on each board
# Calls whose last argument is a board or a channel, with the number of those before it.
FOR_A_BOARD = {
    0: "clear_command_time get_clock_rate get_clock_source get_clock_sources get_subdev_spec "
    "get_mboard_sensor_names get_time_last_pps get_time_now get_time_source get_time_sources",
    1: "get_mboard_sensor set_clock_source set_command_time set_subdev_spec set_time_source",
}
FOR_A_CHANNEL = {
    0: "get_bandwidth get_center_freq get_freq_range get_gain get_gain_range "
    "get_sensor_names get_usrp_info",
    1: "get_sensor set_center_freq set_gain",
}
one_board = uhd.usrp_sink


class Joined:
    def __init__(self, address, _):
        stream = uhd.stream_args("fc32", channels=list(range(CHANNELS)))
        self.boards = [one_board(part, stream) for part in address.split("+")]

    def get_num_mboards(self):
        return len(self.boards)

    def get_samp_rate(self):
        return self.boards[0].get_samp_rate()

    def set_samp_rate(self, rate):
        for board in self.boards:
            board.set_samp_rate(rate)

    def set_time_next_pps(self, when):
        for board in self.boards:
            board.set_time_next_pps(when)

    def set_time_unknown_pps(self, when):
        before = self.get_time_last_pps().get_real_secs()
        while self.get_time_last_pps().get_real_secs() == before:
            pass
        self.set_time_next_pps(when)
        time.sleep(1)

    def __getattr__(self, name):
        def call(*args):
            for table, per_board in ((FOR_A_BOARD, 1), (FOR_A_CHANNEL, CHANNELS)):
                for count in (count for count, names in table.items() if name in names.split()):
                    board, channel = divmod(args[count] if len(args) > count else 0, per_board)
                    return getattr(self.boards[board], name)(*args[:count], channel)
            raise AttributeError(name)

        return call


uhd.usrp_sink = Joined
