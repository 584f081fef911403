# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole loop in one flowgraph, scored against the true channel.

Simulated time waits for the designer, so no result depends on the host's speed.
"""

import numpy as np
import pytest
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.apps.demo.graph import LAB, PACKET_BYTES, DemoGraph
from gnuradio.sbfcast.apps.demo.scenario import draw_channels
from gnuradio.sbfcast.apps.demo.transfer import sound
from gnuradio.sbfcast.apps.running import run_to_end
from gnuradio.sbfcast.control.policy.prediction import effective_snr_db
from gnuradio.sbfcast.design import open_loop_design


def loop(power_db, seed=0, **options):
    H = draw_channels(8, 4, seed)
    options |= {"sounding_interval": 0, "interval": 0, "min_snr_db": -100}
    return H, DemoGraph(H, power_db, seed=seed, **options)


def play(graph, script):
    run_to_end(graph, lambda: next(script, True))


def worst_db(graph, design):
    return effective_snr_db(design, graph.channel.matrix(), graph.power_db).min()


def shortfall_db(graph, design):
    best = make_design(graph.channel.matrix(), power_db=graph.power_db)
    return worst_db(graph, best) - worst_db(graph, design)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("power_db", "soundings", "limit_db"), [(10, 1, 0.5), (0, 8, 1.0)])
def test_from_cold_the_loop_nears_the_true_design(power_db, soundings, limit_db, seed):
    H, graph = loop(power_db, seed)
    play(graph, (wait for _ in range(soundings) for wait in sound(graph)))
    assert shortfall_db(graph, graph.subscriber.design()) < limit_db
    assert shortfall_db(graph, make_design(H)) > 1, "the chains' phases were meant to matter"


def test_one_sounding_undoes_a_retune():
    H, graph = loop(10)

    def script():
        for _ in range(6):
            yield from sound(graph)
        graph.channel.set_matrix(H * np.exp([0, 2j, 4j, 1j]))
        assert shortfall_db(graph, graph.subscriber.design()) > 2
        yield from sound(graph)

    play(graph, script())
    assert shortfall_db(graph, graph.subscriber.design()) < 0.5
    assert [reporter.counts()["restarts"] for reporter in graph.reporters] == [1] * 8


def test_under_slow_fading_the_loop_beats_a_frozen_design_and_open_loop():
    _, graph = loop(15, impairments={**LAB, "doppler": 3e-7})
    scores = []

    def script():
        yield from sound(graph)
        frozen = graph.subscriber.design()
        for count in range(1, 21):
            # About 70,000 symbols pass, and each design is scored when it is oldest.
            for _ in range(18):
                graph.send(bytes(PACKET_BYTES))
            while graph.transmitter.counts()["packets"] < 18 * count:
                yield
            rivals = graph.subscriber.design(), frozen, open_loop_design(4)
            scores.append([worst_db(graph, design) for design in rivals])
            yield from sound(graph)

    play(graph, script())
    live_db, frozen_db, open_db = np.mean(scores, axis=0)
    assert live_db > max(frozen_db, open_db) + 1
