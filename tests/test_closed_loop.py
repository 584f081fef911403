# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole loop in one flowgraph, scored against the true channel."""

import numpy as np
import pytest
from gnuradio.sbfcast import make_design
from gnuradio.sbfcast.control.prediction import effective_snr_db
from gnuradio.sbfcast.design import open_loop_design
from gnuradio.sbfcast.flowgraphs.demo import LAB, DemoGraph
from gnuradio.sbfcast.flowgraphs.demo_scenario import draw_channels
from loop_tools import Tap


@pytest.fixture
def loop():
    graphs = []

    def start(H, power_db, **options):
        graphs.append(
            graph := DemoGraph(H, power_db, sounding_interval=10_000, sample_rate=6e5, **options)
        )
        statuses = Tap(graph, graph.designer, "status")
        graph.start()
        return graph, statuses

    yield start
    for graph in graphs:
        graph.stop()
        graph.wait()


def worst_db(graph, design):
    return effective_snr_db(design, graph.channel.matrix(), graph.power_db).min()


def shortfall_db(graph):
    best = make_design(graph.channel.matrix(), power_db=graph.power_db)
    return worst_db(graph, best) - worst_db(graph, graph.subscriber.design())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("power_db", "limit_db"), [(10, 0.5), (0, 1.0)])
def test_from_cold_the_loop_nears_the_design_from_the_true_channel(loop, power_db, limit_db, seed):
    H = draw_channels(8, 4, seed)
    graph, statuses = loop(H, power_db, seed=seed, min_snr_db=-100)
    # The chains' phases matter: the design from H without them is far from the best.
    assert (
        worst_db(graph, make_design(H)) < worst_db(graph, make_design(graph.channel.matrix())) - 1
    )
    statuses.until(lambda status: status["counts"]["reports"] > 16 * 8 and status["design_id"])
    statuses.until(lambda status: graph.transmitter.counts()["design_id"] == status["design_id"])
    assert shortfall_db(graph) < limit_db


def test_the_loop_recovers_from_a_retune(loop):
    H = draw_channels(8, 4, 0)
    graph, statuses = loop(H, 10)
    statuses.until(lambda _: graph.subscriber.design())
    old = graph.subscriber.design()
    graph.channel.set_matrix(H * np.exp([0, 2j, 4j, 1j]))
    statuses.until(lambda _: shortfall_db(graph) < 0.5)
    assert worst_db(graph, old) < worst_db(graph, graph.subscriber.design()) - 1
    assert all(reporter.counts()["restarts"] for reporter in graph.reporters)


def test_under_slow_fading_the_loop_beats_a_frozen_design_and_open_loop(loop):
    fading = {**LAB, "doppler": 8e-7}
    graph, statuses = loop(draw_channels(8, 4, 0), 15, impairments=fading)
    statuses.until(lambda _: graph.subscriber.design())
    frozen, scores = graph.subscriber.design(), []
    while graph.transmitter.counts()["samples"] < 2.5e6 or len(scores) < 20:
        statuses.until()
        rivals = graph.subscriber.design(), frozen, open_loop_design(4)
        scores.append([worst_db(graph, design) for design in rivals])
    live_db, frozen_db, open_db = np.mean(scores, axis=0)
    assert live_db > max(frozen_db, open_db) + 1
