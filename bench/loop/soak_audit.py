# SPDX-License-Identifier: GPL-3.0-or-later
"""The soak's account of every packet and datagram that a user did not get.

A witness, which is a receiver on the transmitter's own samples, says what each frame carried.
A loss is judged from the true channel. The user's own SNR would not do, since a fault of the
receiver lowers it, and would then explain itself.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pmt
from gnuradio import sbfcast
from gnuradio.sbfcast.blocks.lifetime import kept_block
from gnuradio.sbfcast.control.policy.loss_model import receiver_loss_db, snr_distribution
from gnuradio.sbfcast.control.policy.modes import mode_named
from gnuradio.sbfcast.control.state.group import Group
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.design.model import unrated
from gnuradio.sbfcast.erasure.packets import STREAM_HEADER

# A mode's threshold is where it loses 1% of its packets, and the code's error floor lies above
# it. At 1 dB more, even an ideal receiver of 64-QAM at rate 3/4 loses 1 codeword in 20,000, to a
# wrong one that is likelier than the true. The real link needs a little more SNR than that one.
FLOOR_DB = 2.0
# No frame is longer, in samples.
LONGEST_FRAME = 170_000
# A change of power falls up to this many samples after the channel's count of them.
CHANNEL_BUFFER = 8192
# docs/limits.md: a rise of gain this near a frame's end, in samples, is blanked from 6 dB up.
BLANKED_SAMPLES, BLANKED_RISE_DB = 2048, 6
# The designer makes at most ten a second, and a frame is judged within seconds.
KEPT_DESIGNS = 256

BELOW = "packets: true SNR below the mode's threshold"
NEAR = f"packets: true SNR within {FLOOR_DB:g} dB above it"
BLANKED = "packets: a dip ended just before the frame did"
TOO_FEW = "datagrams: fewer packets than the group has datagrams"
# RFC 6330 allows this for 1 group in 100.
NO_SPARE = "datagrams: just as many packets, which did not decode"
UNEXPLAINED = "unexplained"
REASONS = (BELOW, NEAR, BLANKED, TOO_FEW, NO_SPARE, UNEXPLAINED)


def numbered(number, size):
    """Bytes that open with their number, and that follow from it."""
    return number.to_bytes(4, "big") + np.random.default_rng(number).bytes(size - 4)


def number_in(dictionary, name):
    """Converting whole reports would take longer than decoding their frames."""
    return pmt.to_long(pmt.dict_ref(dictionary, pmt.intern(name), pmt.PMT_NIL))


def payload_of(pdu):
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


class Tap(kept_block):
    """Holds the messages of some ports until they are read.

    They cannot wait in the block's own queues: GNU Radio now and then drops one from a port that
    has no handler.
    """

    def __init__(self, graph, **sources):
        super().__init__("soak_tap")
        self._held = {port: deque() for port in sources}
        for port, source in sources.items():
            self._listen(port)
            graph.msg_connect(source, port, self, port)

    def _listen(self, port):
        def hold(message):
            self._held[port].append(message)

        # GNU Radio calls a handler by its name.
        hold.__name__ = f"hold_{port}"
        setattr(self, hold.__name__, hold)
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), hold)

    def flush(self):
        """Once the flowgraph has ended, take what no handler was given."""
        block = self.to_basic_block()
        for port, held in self._held.items():
            while block.nmsgs(pmt.intern(port)):
                held.append(block.delete_head_nowait(pmt.intern(port)))

    def read(self, port):
        held = self._held[port]
        for _ in range(len(held)):
            yield held.popleft()


@dataclass(frozen=True)
class Truth:
    sample: int
    channels: object
    power_db: float


def rises_at_the_end(truths, end):
    """Whether the power can have risen so near a frame's end that the rise passes for a burst."""
    return any(
        after.power_db - before.power_db >= BLANKED_RISE_DB
        and end - BLANKED_SAMPLES <= after.sample + CHANNEL_BUFFER
        and before.sample <= end
        for before, after in pairwise(truths)
    )


class Listener:
    """What one receiver has heard, and that has not been judged yet."""

    def __init__(self, graph, receiver, **more):
        self.tap = Tap(graph, frames=receiver, packets=receiver, repair=receiver, **more)
        self.reports = {}
        self.latest = self._newest = -1
        """The newest frame as of the update before, whose packets have surely come since."""
        self.packets = {}
        """By frame, then by sequence number."""
        self.groups = Counter()
        """How many packets of each group, which is named by its first datagram."""
        self.sources = Counter()
        """Of those, the ones that are datagrams as they were sent."""

    def update(self):
        self.latest = self._newest
        for report in self.tap.read("frames"):
            self._newest = number_in(report, "frame")
            self.reports[self._newest] = report
        for port in ("packets", "repair"):
            for pdu in self.tap.read(port):
                frame, sequence = (number_in(pmt.car(pdu), name) for name in ("frame", "seq"))
                payload = payload_of(pdu)
                self.packets.setdefault(frame, {})[sequence] = payload
                if port == "repair":
                    *_, first, count, _ = STREAM_HEADER.unpack_from(payload)
                    self.groups[first] += 1
                    self.sources[first] += not count


class User(Listener):
    def __init__(self, graph, receiver):
        self.decoder = sbfcast.erasure_decoder(live=False)
        graph.msg_connect(receiver, "repair", self.decoder, "packets")
        super().__init__(graph, receiver, datagrams=self.decoder)
        self.datagrams = deque()
        self.lost = Counter()

    def update(self):
        self.datagrams += map(payload_of, self.tap.read("datagrams"))
        super().update()

    def has_passed(self, number):
        """Whether the decoder has given that datagram, or a later one."""
        return bool(self.datagrams) and int.from_bytes(self.datagrams[-1][:4], "big") >= number


class Audit:
    """Make it before the graph starts. Call `observe` on both sides of a change of power."""

    def __init__(self, graph, datagram_bytes):
        self._graph, self._datagram_bytes = graph, datagram_bytes
        self.receiver = sbfcast.ofdm_receiver() if graph.waveform.wideband else sbfcast.receiver()
        graph.connect(graph.transmitter, self.receiver)
        self._witness = Listener(
            graph, self.receiver, design=graph.subscriber, sounding=self.receiver
        )
        self._soundings = deque()
        """Where each began, of those that follow the frames judged so far."""
        self.users = [User(graph, receiver) for receiver in graph.receivers]
        self._open_loop = open_loop_design(graph.channel.matrix().shape[1])
        self._designs = {}
        """Only each one's factor. Whole designs would add megabytes, long after the warm-up."""
        self._truths = [Truth(0, graph.true_channels(), graph.power_db)]
        self.frames = Counter()
        """Those with packets, by whether a loss in them could be put down to a rise of power."""
        self.most_spare_db = -np.inf
        """The most that a user had above the threshold in a frame where it lost a packet."""

    def observe(self):
        graph = self._graph
        sample = graph.channel.nitems_read(0)
        self._truths.append(Truth(sample, graph.true_channels(), graph.power_db))

    def settle(self, ended=False):
        """Judge all that every user is done with."""
        witness = self._witness
        if not ended:
            self.observe()
        for listener in (*self.users, witness):
            if ended:
                listener.tap.flush()
            listener.update()
        self._keep_designs()
        self._soundings += (number_in(each, "offset") for each in witness.tap.read("sounding"))
        heard = np.inf if ended else min(each.latest for each in (*self.users, witness))
        for frame in [frame for frame in witness.reports if frame < heard]:
            self._judge_frame(frame)
        while witness.sources:
            first, size = next(iter(witness.sources.items()))
            is_over = len(witness.sources) > 1 and all(
                user.has_passed(first + size) for user in self.users
            )
            if not (ended or is_over):
                break
            self._judge_group(first, size)
            del witness.sources[first], witness.groups[first]
        if ended:
            for number, user in enumerate(self.users):
                if extra := len(user.datagrams) + sum(map(len, user.packets.values())):
                    self._blame(number, extra, "came twice, out of order or from nowhere")

    def _keep_designs(self):
        for fields in map(pmt.to_python, self._witness.tap.read("design")):
            bands = (fields["bands"],) if "bands" in fields else ()
            factor = fields["factor"].reshape(*bands, fields["antennas"], fields["rank"])
            self._designs.pop(fields["id"], None)
            self._designs[fields["id"]] = factor
        for old in list(self._designs)[:-KEPT_DESIGNS]:
            del self._designs[old]

    def _truths_during(self, start, end):
        """From the last before the frame to the first after it. Older ones are dropped."""
        samples = [truth.sample for truth in self._truths]
        first = max(bisect_left(samples, start - CHANNEL_BUFFER) - 1, 0)
        during = self._truths[first : bisect_right(samples, end) + 1]
        del self._truths[:first]
        return during

    def _spare_db(self, sent, truth, user):
        design = self._open_loop
        if sent["scheme"] != design.scheme:
            design = unrated(sent["scheme"], self._designs[sent["design_id"]])
        power_db = truth.power_db + self._graph.waveform.subcarrier_gain_db
        # As rate control does, allow for the receiver's estimate of g.
        forecast = Group.from_matrix(truth.channels).forecast
        snrs = snr_distribution([design], forecast.amplified(power_db - receiver_loss_db(design)))
        return snrs.spare_db([mode_named(sent["modulation"], sent["fec"])])[0, 0, user]

    def _end_of(self, frame, start):
        """Where the next frame or sounding begins."""
        while self._soundings and self._soundings[0] < start:
            self._soundings.popleft()
        following = self._witness.reports.get(frame + 1)
        end = start + LONGEST_FRAME if following is None else number_in(following, "offset")
        return min([end, *self._soundings])

    def _judge_frame(self, frame):
        witness = self._witness
        header, packets = witness.reports.pop(frame), witness.packets.pop(frame, {})
        start = number_in(header, "offset")
        end = self._end_of(frame, start)
        truths = self._truths_during(start, end)
        blanked = rises_at_the_end(truths, end)
        self.frames[blanked] += bool(packets)
        for number, user in enumerate(self.users):
            report = user.reports.pop(frame, None)
            got = user.packets.pop(frame, {})
            if wrong := len(got.items() - packets.items()):
                self._blame(number, wrong, f"frame {frame} gave bytes that were not sent")
            lost = len(packets.keys() - got.keys())
            if not lost:
                continue
            sent = pmt.to_python(header)
            spare = min(self._spare_db(sent, truth, number) for truth in truths)
            self.most_spare_db = max(self.most_spare_db, spare)
            if spare < FLOOR_DB:
                user.lost[BELOW if spare < 0 else NEAR] += lost
                continue
            if blanked:
                user.lost[BLANKED] += lost
                continue
            seen = "nothing"
            if report is not None:
                seen = "{snr_db:.1f} dB and the cause {cause}".format(**pmt.to_python(report))
            self._blame(
                number,
                lost,
                f"frame {frame} had {len(packets)} packets, as {sent['scheme']} "
                f"{sent['modulation']} {sent['fec']}, with {spare:.1f} dB to spare; "
                f"the receiver reported {seen}",
            )

    def _judge_group(self, first, size):
        for number, user in enumerate(self.users):
            lost = size
            for datagram in range(first, first + size):
                if user.datagrams and user.datagrams[0] == numbered(datagram, self._datagram_bytes):
                    user.datagrams.popleft()
                    lost -= 1
            held, sources = user.groups.pop(first, 0), user.sources.pop(first, 0)
            if lost and held <= size and lost == size - sources:
                user.lost[TOO_FEW if held < size else NO_SPARE] += lost
            elif lost:
                self._blame(number, lost, f"{held} packets came of the {size} datagrams at {first}")

    def _blame(self, user, count, words):
        self.users[user].lost[UNEXPLAINED] += count
        print(f"user {user}, {count} unexplained: {words}", flush=True)
