import numpy as np

from distflow.blocks.paths.arc_flows import ArcFlows
from distflow.blocks.sources.flow_store import flow_store, replace_flow


def test_a_flow_moves_only_if_its_arcs_with_flow_outgrow_its_room():
    store = flow_store([ArcFlows(np.array([0, 3, 6]), np.arange(6, dtype=np.uint32), np.ones(6))]).with_spare(12)
    arcs, start = np.arange(10, 16, dtype=np.uint32), store.start.copy()
    replace_flow(store, 0, arcs, np.array([1.0, 0.0, 2.0, 3.0, 4.0, 0.0]))
    assert store.start.tolist() == start.tolist()
    assert store.flows(0, 2).arc.tolist() == [10, 12, 13, 14, 3, 4, 5]
    replace_flow(store, 0, arcs, np.arange(6.0))
    assert store.start[0] == start[-1]
    assert store.flows(0, 2).flow.tolist() == [1, 2, 3, 4, 5, 1, 1, 1]
