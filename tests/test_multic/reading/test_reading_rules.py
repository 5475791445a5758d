"""The rules that make cascades of events, against a slow and obvious version."""

from collections import Counter

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from multic.formats import read_cascades
from tests.test_multic.logs import from_rows, unpack

ROWS = st.lists(
    st.tuples(st.sampled_from("abcd"), st.sampled_from("uvwxyz"), st.integers(0, 8)),
    min_size=1,
    max_size=30,
)


def slowly(rows, horizon, end, min_activity):
    """Each cascade's events and horizon, by name."""
    if horizon is None and end is None:
        end = max(time for _, _, time in rows)
    watched, stops = {}, {}
    for name in sorted({row[0] for row in rows}):
        firsts = {}
        for time, node in sorted((time, node) for cascade, node, time in rows if cascade == name):
            firsts.setdefault(node, time)
        stops[name] = min(
            min(firsts.values()) + (horizon or np.inf), np.inf if end is None else end
        )
        watched[name] = [(node, time) for node, time in firsts.items() if time <= stops[name]]
    activity = Counter(node for events in watched.values() for node, _ in events)
    result = {}
    for name, events in watched.items():
        if events := [(node, time) for node, time in events if activity[node] >= min_activity]:
            start = events[0][1]
            result[name] = [(node, time - start) for node, time in events], stops[name] - start
    return result


@settings(max_examples=150)
@given(ROWS, st.none() | st.integers(1, 6), st.none() | st.integers(0, 10), st.integers(1, 3))
def test_the_rules_match_the_slow_version_and_account_for_every_event(rows, horizon, end, least):
    expected = slowly(rows, horizon, end, least)
    assume(expected)
    log = from_rows(rows, horizon=horizon, end=end, min_activity=least)
    cascades, rules = log.cascades, log.rules
    found = zip(unpack(cascades), cascades.horizons, strict=True)
    assert dict(zip(cascades.cascade_names, found, strict=True)) == expected
    left_out = ["repeated_events", "events_after_end", "events_after_horizon"]
    dropped = sum(rules[name] for name in left_out) + rules["events_of_inactive_nodes"]
    assert cascades.n_events + dropped == log.n_events == len(rows)
    assert cascades.n_nodes + rules["nodes_without_events"] == log.n_nodes
    assert len(cascades) + rules["cascades_without_events"] == log.n_cascades


@given(ROWS, st.randoms(), st.booleans())
def test_row_order_changes_nothing(rows, random, anonymise):
    one = from_rows(rows, anonymise=anonymise).cascades
    other = from_rows(random.sample(rows, len(rows)), anonymise=anonymise).cascades
    names = [] if anonymise else ["node_names", "cascade_names"]
    for field in ["offsets", "nodes", "times", "horizons", *names]:
        assert np.array_equal(getattr(one, field), getattr(other, field))


def test_each_rule_is_counted():
    rows = [("a", "x", 0), ("a", "y", 0), ("a", "z", 1), ("a", "x", 2), ("a", "w", 5)]
    rows += [("b", "x", 7), ("b", "y", 9), ("c", "v", 9)]
    assert Counter(from_rows(rows, horizon=3, end=8).rules) == Counter(
        {
            "repeated_events": 1,
            "events_after_end": 2,
            "events_after_horizon": 1,
            "nodes_without_events": 2,
            "cascades_without_events": 1,
            "tied_events": 2,
            "cascades_with_several_first_adopters": 1,
            "one_node_cascades": 1,
            "nodes_seen_once": 2,
            "cascades_shifted": 1,
            "cascades_watched_until_end": 1,
        }
    )


def test_an_event_at_the_horizon_survives_rounding():
    cascades = from_rows([("a", "x", 0.1), ("a", "y", 0.4)], horizon=0.3).cascades
    assert cascades.n_events == 2
    assert cascades.times[1] <= cascades.horizons[0]


def test_a_cascade_of_100_000_nodes_keeps_its_order():
    nodes = np.random.default_rng(0).permutation(100_000)
    log = read_cascades(pd.DataFrame({"cascade": "all", "node": nodes, "time": nodes / 2}))
    assert np.array_equal(log.cascades.nodes, np.arange(100_000))


def test_pseudonyms_are_fresh_and_hide_the_order_but_keep_the_cascades():
    rows = [(f"story{c}", f"user{n:02}", c + n) for c in range(20) for n in range(c + 1)]
    one, other = (from_rows(rows, anonymise=True).cascades for _ in range(2))
    assert not set(one.node_names) & set(other.node_names)
    assert not set(one.cascade_names) & set(other.cascade_names)
    # The time since the start tells which user each pseudonym stands for.
    users = dict(zip(one.nodes, one.times, strict=True))
    assert len(set(zip(one.nodes, one.times, strict=True))) == 20
    assert [users[node] for node in range(20)] != list(range(20))
    assert sorted(one.sizes) == list(range(1, 21)) != list(one.sizes)
