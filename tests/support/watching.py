# SPDX-License-Identifier: GPL-3.0-or-later
"""A designer and those who watch it."""

from contextlib import ExitStack

import zmq
from gnuradio.sbfcast.control.service import DesignService
from gnuradio.sbfcast.control.settings import Settings
from gnuradio.sbfcast.control.wire import watcher

from tests.support.loop_tools import Events, channels

H = channels(3, 2)


class Lab(ExitStack):
    """Two endpoints in a folder, and the peers on them, which all end with the test."""

    def __init__(self, folder):
        super().__init__()
        self.endpoints = f"ipc://{folder}/designs", f"ipc://{folder}/reports"
        self.flags = "--design-endpoint", self.endpoints[0], "--report-endpoint", self.endpoints[1]

    def designer(self, scheme="auto", channels=H, **options):
        service = DesignService(
            Settings(scheme=scheme), *self.endpoints, channels=channels, **options
        )
        self.callback(service.stop)
        service.start()
        return service

    def watch(self, keys=None):
        statuses, problems = Events(), Events()
        client = watcher.Watcher(*self.endpoints, keys, statuses.put, problems.put)
        self.callback(client.stop)
        client.start()
        return client, statuses, problems

    def socket(self, kind):
        socket = self.enter_context(zmq.Context.instance().socket(kind))
        socket.linger, socket.rcvtimeo = 0, 20_000
        return socket
