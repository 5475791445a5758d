from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from multic.errors import InputError
from multic.evaluation.metrics import match_labels, score
from multic.experiment.settings import DataSettings
from multic.inference.api import infer
from multic.inference.mixture.audiences import AudienceMixture
from multic.inference.mixture.calendar import Calendar
from multic.inference.mixture.config import Config
from multic.results.summary import describe_fit
from multic.simulation import simulate
from multic.simulation.flaws import rounded
from multic.simulation.spreading import TABLE, Process, cumulative, spread
from tests.test_multic.audiences import with_audiences
from tests.test_multic.literal import cascades_of, network_of, rows_of, small_cascades
from tests.test_multic.shuffling import shuffled


@pytest.fixture(scope="module")
def data():
    return simulate(n_nodes=200, ce_ratio=12)


@pytest.fixture(scope="module")
def fit(data):
    return infer(data.cascades, layers=2)


def test_the_planted_model_is_recovered(data, fit):
    metrics = score(fit, data.network, data.layers)
    assert metrics["pi_accuracy"] > 0.97
    assert metrics["alpha_correlation"] > 0.9
    assert metrics["edge_f1"] > 0.93
    assert metrics["rate_ratio"] == pytest.approx(1, abs=0.15)
    assert fit.parameters["delay"] == "recovery"
    assert fit.parameters["recovery_rate"] == pytest.approx(2, rel=0.1)
    assert fit.parameters["position_decay"] == pytest.approx(1, abs=0.05)


def test_layers_are_found_where_the_published_estimator_is_at_chance():
    data = simulate(n_nodes=300, gamma=8, ce_ratio=8)
    assert score(infer(data.cascades, layers=2), data.network, data.layers)["pi_accuracy"] > 0.9


def test_layers_that_share_all_edges_are_told_apart_by_their_rates():
    data = simulate(n_nodes=150, gamma=1, overlap=1, ce_ratio=32)
    assert score(infer(data.cascades, layers=2), data.network, data.layers)["pi_accuracy"] > 0.65


@pytest.mark.parametrize(
    "axes",
    [
        {"delay": "constant", "horizon": 1},
        {"delay": "rayleigh", "horizon": 1.5},
        {"delay": "power_law", "gamma": 8},
        {"delay": "constant", "horizon": 4, "position_decay": 2},
    ],
    ids=str,
)
def test_each_shape_is_learnt_from_its_own_data(axes):
    data = simulate(n_nodes=100, n_layers=1, mu_in=0, ce_ratio=40, **axes)
    fit = infer(data.cascades, layers=1)
    assert fit.parameters["delay"] == axes["delay"]
    assert fit.parameters["position_decay"] == pytest.approx(axes.get("position_decay", 1), rel=0.1)
    assert fit.parameters.get("fading_rate", 8) == pytest.approx(8, rel=0.25)
    assert score(fit, data.network)["rate_ratio"] == pytest.approx(1, abs=0.15)


def test_the_background_takes_what_has_no_parent():
    data = simulate(n_nodes=120, ce_ratio=6, background=0.5)
    fit = infer(data.cascades, layers=2)
    assert 0.2 < fit.parameters["background_share"] < 0.45
    assert score(fit, data.network)["edge_precision"] > 0.9


def test_pairs_of_strangers_are_no_edges():
    random = np.random.default_rng(0)
    pairs = [random.choice(1000, 2, replace=False) for _ in range(3000)]
    rows = [{first: 0, second: random.exponential()} for first, second in pairs]
    assert infer(cascades_of(rows, 1000, 20.0), layers=1).network.n_edges < 30


def test_shuffled_nodes_give_next_to_no_edges():
    data = simulate(n_nodes=60, ce_ratio=8)
    fit = infer(shuffled(data.cascades))
    assert fit.network.n_layers == 1
    assert fit.network.n_edges < 0.02 * data.network.n_edges


@pytest.mark.parametrize(
    ("changes", "one_node_cascades"),
    [
        ({"min_size": 1}, "kept"),
        (
            {"roots": cumulative(np.tile(np.random.default_rng(0).lognormal(0, 1.5, 200), (2, 1)))},
            "discarded",
        ),
    ],
    ids=["one-node cascades kept", "some nodes start far more cascades"],
)
def test_rates_are_right_however_the_log_was_sampled(data, changes, one_node_cascades):
    process = Process.of(DataSettings(n_nodes=200))._replace(**changes)
    cascades, *_ = spread(data.network, np.full(20_000, 10.0), process, 0)
    fit = infer(cascades, layers=2)
    assert fit.parameters["one_node_cascades"] == one_node_cascades
    assert score(fit, data.network)["rate_ratio"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("n_layers", [1, 3])
def test_the_number_of_layers_is_found(n_layers):
    data = simulate(n_nodes=70, n_layers=n_layers, ce_ratio=8)
    assert infer(data.cascades).network.n_layers == n_layers


def test_the_unit_of_time_changes_only_the_unit_of_the_rates(data, fit):
    cascades = data.cascades
    slow = replace(cascades, times=cascades.times * 3600, horizons=cascades.horizons * 3600)
    other = infer(slow, layers=2)
    np.testing.assert_array_equal(other.network.keys, fit.network.keys)
    np.testing.assert_allclose(other.network.rates * 3600, fit.network.rates, rtol=5e-3)
    np.testing.assert_allclose(other.memberships, fit.memberships, atol=5e-3)


def test_names_and_order_change_nothing_that_matters(data, fit):
    random = np.random.default_rng(0)
    names, order = random.permutation(200).astype(np.int32), random.permutation(len(data.cascades))
    other = infer(replace(data.cascades, nodes=names[data.cascades.nodes]).select(order), layers=2)
    assert match_labels(fit.labels[order], other.labels, (2, 2))[0] > 0.98
    renamed = set(zip(names[fit.network.sources], names[fit.network.targets], strict=True))
    found = set(zip(other.network.sources, other.network.targets, strict=True))
    assert len(renamed ^ found) < 0.01 * len(found)
    assert other.curve[-1] == pytest.approx(fit.curve[-1], rel=1e-3)


def test_a_model_labels_and_scores_new_cascades(data, fit):
    more = simulate(n_nodes=200, ce_ratio=14)
    fresh = np.arange(len(data.cascades), len(more.cascades))
    new = more.cascades.select(fresh)
    prediction = fit.model.predict(new)
    assert match_labels(more.layers[fresh], prediction.memberships.argmax(1), (2, 2))[0] > 0.95
    nonsense = fit.model.predict(shuffled(new))
    assert prediction.log_likelihood.mean() > nonsense.log_likelihood.mean() + 10


def test_a_model_matches_nodes_by_name_and_counts_strangers(data, fit):
    some = data.cascades.select(np.arange(50))
    turned = replace(some, nodes=199 - some.nodes, node_names=some.node_names[::-1])
    expected = fit.model.predict(some).log_likelihood
    np.testing.assert_allclose(fit.model.predict(turned).log_likelihood, expected)
    strange = fit.model.predict(cascades_of([rows_of(some)[0] | {200: 9.0}, {201: 0}], 202))
    assert strange.unknown_events == 2
    assert np.isfinite(strange.log_likelihood).all()
    with pytest.raises(InputError, match="knows none of these nodes"):
        fit.model.predict(cascades_of([{200: 0, 201: 1}], 202))


def test_a_stated_number_of_layers_does_not_collapse_into_one():
    data = simulate(n_nodes=300, epsilon_max=0.4, ce_ratio=8)
    fit = infer(data.cascades, layers=2)
    assert fit.memberships.mean(axis=0).min() > 0.4
    assert score(fit, data.network, data.layers)["pi_accuracy"] > 0.65


def test_a_stray_one_node_cascade_does_not_turn_truncation_off(data):
    fit = infer(cascades_of([*rows_of(data.cascades), {0: 0}], 200), layers=2)
    assert fit.parameters["one_node_cascades"] == "discarded"
    assert score(fit, data.network)["rate_ratio"] == pytest.approx(1, abs=0.15)


def test_tied_first_adopters_do_not_count_as_having_spread(data, fit):
    tied = cascades_of([{node: 0, node + 1: 0} for node in range(199)], 200)
    assert fit.model.predict(tied).log_likelihood.max() < 0


def test_rounded_times_are_intervals(data):
    coarse = rounded(data.cascades, 1.0, np.random.default_rng(0))
    assert (coarse.times == 0).mean() > 0.6
    fit = infer(coarse, layers=2)
    metrics = score(fit, data.network, data.layers)
    assert fit.parameters["time_resolution"] == pytest.approx(1)
    assert metrics["pi_accuracy"] > 0.93
    assert metrics["edge_recovery"] > 0.85


def test_audiences_make_layers_and_no_edges():
    cascades, layers = with_audiences()
    fit = infer(cascades)
    assert fit.network.n_layers == 2
    assert match_labels(layers, fit.labels, (2, 2))[0] > 0.9
    assert fit.network.n_edges < 10
    # A first adopter alone says which layer it is.
    lone = fit.model.predict(cascades_of([{0: 0}, {99: 0}], 100)).memberships
    assert lone.max(axis=1).min() > 0.7
    assert lone[0].argmax() != lone[1].argmax()


@pytest.mark.parametrize("seed", range(3))
def test_faint_audiences_survive_the_annealing(seed):
    cascades, layers = with_audiences(3000, seed, lift=3.0)
    mixture = AudienceMixture(cascades, Calendar.of(cascades, Config()), Config())
    (memberships,) = mixture.merging_down(2, np.random.default_rng(0), lambda _: None)
    accuracy = match_labels(layers, memberships.argmax(axis=1), (2, 2))[0]
    assert accuracy > 0.8
    assert memberships.max(axis=1).mean() == pytest.approx(accuracy, abs=0.05)


def test_edges_seen_once_are_ranked_by_who_tends_to_be_the_parent():
    random, rows, edges = np.random.default_rng(0), [], set()
    followers = [random.choice(np.arange(100, 2000), 150, replace=False) for _ in range(100)]
    for author in random.integers(100, size=600):
        reached = random.choice(followers[author], random.integers(2, 12), replace=False)
        rows.append({author: 0} | dict(zip(reached, random.exponential(1, 12), strict=False)))
        edges |= {(author, node) for node in reached}
    cascades, true = cascades_of(rows, 2000, 20.0), network_of(edges, 2000).keys
    candidates = infer(cascades, layers=1).aggregate.candidates
    best = np.argsort(-candidates.rates[:, 0])[: len(edges)]
    latest = cascades.nodes[:-1].astype(np.int64) * 2000 + cascades.nodes[1:]
    by_recency = np.isin(latest[cascades.times[1:] > 0], true).mean()
    assert np.isin(candidates.keys[best], true).mean() > 0.7 > 3 * by_recency


def test_delays_that_no_formula_fits_get_a_curve(data):
    # Things are passed on at once, or the next morning.
    integrals = np.array([[0, 0.25, 3, 4, 100], [0, 0.3, 0.3, 0.6, 0.6]])
    process = Process.of(DataSettings(n_nodes=200))._replace(shape=TABLE, integrals=integrals)
    cascades, layers, _ = spread(data.network, np.full(4000, 30.0), process, 0)
    fit = infer(cascades, layers=2)
    assert fit.parameters["delay"] == "learnt"
    hazards = fit.model.hazards
    soon, between, later = hazards.dynamics.kernel.hazard(
        np.array([0.1, 1, 3.5]) / hazards.frame.unit
    )
    assert between < 0.1 * min(soon, later)
    assert score(fit, data.network, layers)["pi_accuracy"] > 0.95


@pytest.mark.parametrize("data_seed", range(3))
def test_no_layer_is_invented_in_sparse_data(data_seed):
    sparse = simulate(n_nodes=400, n_layers=1, ce_ratio=0.4, data_seed=data_seed)
    assert infer(sparse.cascades).network.n_layers == 1


@pytest.mark.parametrize("layers", [1, 3, "auto"])
@settings(max_examples=4)
@given(cascades=small_cascades())
def test_any_small_log_gives_finite_results(layers, cascades):
    fit = infer(cascades, layers=layers)
    prediction = fit.model.predict(cascades)
    for values in (fit.curve, fit.network.rates, fit.scores, prediction.log_likelihood):
        assert np.isfinite(values).all()
    np.testing.assert_allclose(fit.memberships.sum(axis=1), 1)
    assert np.isfinite(fit.model.next_adopters(cascades).probability).all()


def test_a_rayleigh_rate_is_per_squared_time(fit):
    rayleigh = replace(fit, parameters={"delay": "rayleigh"})
    units = [describe_fit(each, "seconds")["rate_unit"] for each in (fit, rayleigh)]
    assert units == ["per second", "per second squared"]


def test_a_rare_layer_is_found(data):
    process = Process.of(DataSettings(n_nodes=200))._replace(layers=np.array([0.85, 1]))
    cascades, layers, _ = spread(data.network, np.full(10_000, 10.0), process, 0)
    assert score(infer(cascades, layers=2), data.network, layers)["pi_accuracy"] > 0.96


def test_progress_goes_through_the_stages_in_order_and_says_what_remains():
    lines = []
    infer(simulate(n_nodes=30, ce_ratio=4).cascades, progress=lines.append)
    stages = [int(line[0]) for line in lines]
    assert stages == sorted(stages)
    assert {1, 2, 3, 4, 5} == set(stages)
    assert lines[0].endswith("To come: edges, layers, rates, model.")
    assert "To come" not in lines[-1]


def test_a_handful_of_unexplained_events_make_no_audiences():
    data = simulate(gamma=4, data_seed=2)
    fit = infer(data.cascades, layers=2)
    audiences = fit.model.hazards.audiences
    assert np.allclose(audiences[0], audiences[1], rtol=0.01)
    assert score(fit, data.network, data.layers)["pi_accuracy"] > 0.99


def test_many_cascades_on_few_edges_stay_within_the_limit_on_pairs(monkeypatch):
    data = simulate(n_nodes=50, ce_ratio=100)
    monkeypatch.setattr(
        "multic.inference.mixture.em.starting.MAX_PAIRS", 3 * data.cascades.n_events
    )
    with pytest.raises(InputError, match="candidate pairs"):
        infer(data.cascades, layers=1)
    monkeypatch.setattr(
        "multic.inference.mixture.edges.screening.SPARE_PAIRS", data.cascades.n_events / 2
    )
    assert score(infer(data.cascades, layers=2), data.network)["edge_f1"] > 0.98
