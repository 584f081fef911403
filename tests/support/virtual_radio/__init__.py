# SPDX-License-Identifier: GPL-3.0-or-later
"""A virtual radio under the real uhd.usrp_sink, uhd.usrp_source and soapy.source.

    def test_it(virtual_radio):
        radio = virtual_radio(H)
        receiver = radio.start("-m", "gnuradio.sbfcast", "rx", "--uhd", radio.args, ...)
        radio.run("my_flowgraph.py", radio.args)
        receiver.finish()

Each program runs in a network namespace of its own, since UHD's discovery broadcasts. Programs
reach each other through ipc:// endpoints. The test fails if a rule of the radio was broken.
`radio.array(B210, 4)` gives the addresses of four boards, on antennas 0 to 7.
air.py describes the channel and the faults, and models.py the devices.
"""

import os
import shutil
import socketserver
import struct
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from .air import Air
from .device import Device
from .models import PLAIN
from .units import TX, Refused

ISOLATED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
TICK = 0.004  # seconds of the wall clock between two steps of the air


def each_of(*models, always=1):
    """Parameters for a test. Only the first `always` of them run without `--all-radios`."""
    marks = [()] * always + [pytest.mark.all_radios] * len(models)
    return [pytest.param(m, id=m.name, marks=mark) for m, mark in zip(models, marks, strict=False)]


def pytest_addoption(parser):
    parser.addoption("--all-radios", action="store_true", help="use every virtual device")


def pytest_configure(config):
    config.addinivalue_line("markers", "all_radios: runs only with --all-radios")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("all_radios"):
        items[:] = [item for item in items if not item.get_closest_marker("all_radios")]


class Program(subprocess.Popen):
    """A Python program whose output goes to files, so that it never waits for the test."""

    def __init__(self, args, folder, **options):
        self._logs = [tempfile.TemporaryFile("w+", dir=folder) for _ in range(2)]  # noqa: SIM115
        streams = dict(zip(("stdout", "stderr"), self._logs, strict=True))
        super().__init__([*ISOLATED, sys.executable, *map(str, args)], **streams | options)

    def finish(self, status=0, timeout=120):
        """Wait for the end, check the exit status, and return what was printed."""
        try:
            self.wait(timeout)
        except subprocess.TimeoutExpired:
            self.kill()
        for log in self._logs:
            log.seek(0)
        stdout, stderr = (log.read() for log in self._logs)
        assert self.wait() == status and "Traceback" not in stderr, stdout + stderr
        return subprocess.CompletedProcess(self.args, status, stdout, stderr)

    def close(self, quietly=False):
        self.kill()
        self.wait()
        for log in self._logs:
            log.seek(0)
            print("" if quietly else log.read(), end="")  # pytest shows it if the test failed
            log.close()


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        air, device = self.server.air, None
        with suppress(ConnectionError):
            while len(head := self.rfile.read(8)) == 8:
                sizes = struct.unpack("=II", head)
                line, samples = map(self.rfile.read, sizes)
                if len(samples) < sizes[1]:
                    break
                name, call, *words = line.decode().split()
                with air.changed:
                    try:
                        if call == "make":
                            pid = name.partition("/")[0]
                            options = dict(word.split("=", 1) for word in words)
                            model = air.models[int(options.pop("model"))]
                            reply = air.devices[name] = Device(air, model, pid, **options)
                        else:
                            device, extra = air.devices[name], [samples] if call == "write" else []
                            reply = getattr(device, f"on_{call}")(*words, *extra)
                    except Refused as error:
                        reply = f"!{error}"
                    air.changed.notify_all()
                text, data = reply if isinstance(reply, tuple) else (str(reply), b"")
                self.wfile.write(struct.pack("=II", len(text), len(data)) + text.encode() + data)
        with air.changed:
            if device:
                device.rx.listen(False)
                device.tx.cut_off()
                device.streams.pop(TX, None)
            air.changed.notify_all()


class VirtualRadio(Air):
    """`args` is the address of a device of `model` to give UHD."""

    def __init__(self, plugins, H, model=PLAIN, **options):
        super().__init__(H, **options)
        # pytest's own folders can be too long for a socket's path.
        self.folder = Path(tempfile.mkdtemp(prefix="radio"))
        self.models = []
        self.is_misused = False  # set by a test that breaks the rules on purpose
        self.args = self.uhd(model)
        self._plugins, self._programs = plugins, []
        self._server = socketserver.ThreadingUnixStreamServer(f"{self.folder}/air", _Handler)
        self._server.air, self._server.daemon_threads = self, True
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        self._closed = threading.Event()
        threading.Thread(target=self._keep_time, daemon=True).start()

    def _keep_time(self):
        while not self._closed.wait(TICK):
            with self.changed:
                self.tick()

    def soapy(self, model, **options):
        """SoapySDR's address of another device on this air. Device has the options."""
        self.models.append(model)
        words = {"air": f"{self.folder}/air", "model": len(self.models) - 1, **options}
        words["product"] = model.name.split()[0]
        return ",".join(["driver=virtual", *(f"{key}={value}" for key, value in words.items())])

    def uhd(self, model, **options):
        """The same for UHD."""
        return f"type=soapy,{self.soapy(model, **options)}"

    def array(self, model, count, odd_one=None):
        """The addresses of boards that share the antennas. The last has the options `odd_one`."""
        share = self.H.shape[1] // count
        options = [{}] * (count - 1) + [odd_one or {}]
        return [self.uhd(model, antenna=k * share, **options[k]) for k in range(count)]

    def start(self, *args, env=None, **options):
        """Start `python ARGS`, with Popen's options."""
        env = {**(env or os.environ), "SOAPY_SDR_PLUGIN_PATH": str(self._plugins)}
        self._programs.append(Program(args, self.folder, env=env, **options))
        return self._programs[-1]

    def run(self, *args, status=0, **options):
        return self.start(*args, **options).finish(status)

    def close_programs(self, quietly=False):
        while self._programs:
            self._programs.pop(0).close(quietly)

    def close(self, quietly=False):
        self.close_programs(quietly)
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()
        shutil.rmtree(self.folder)


@pytest.fixture(scope="session")
def virtual_radio_driver(tmp_path_factory):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("UHD is opened only in a network namespace, and `unshare -rn` fails here")
    return build_driver(tmp_path_factory.mktemp("soapy"))


def build_driver(folder):
    source = Path(__file__).with_name("driver.cc")
    flags = ["-std=c++17", "-shared", "-fPIC", "-o", folder / "libvirtual.so"]
    subprocess.run(["c++", *flags, source, "-lSoapySDR"], check=True, timeout=120)
    return folder


@pytest.fixture
def virtual_radio(virtual_radio_driver):
    """Makes radios: virtual_radio(H, model, **options of Air)."""
    radios = []

    def make(H, *model, **options):
        radios.append(VirtualRadio(virtual_radio_driver, H, *model, **options))
        return radios[-1]

    yield make
    for radio in radios:
        radio.close()
    assert not [radio.violations for radio in radios if radio.violations and not radio.is_misused]
