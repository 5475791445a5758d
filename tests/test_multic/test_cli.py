"""simulate, infer, score and label, as a user chains them."""

import json
import logging
import re
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from multic.cli import app
from multic.errors import InputError
from tests.test_multic.logs import SAMPLES


def run(*arguments):
    result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def score(fit, data):
    truth = ["--true-edges", data / "true-edges.csv", "--true-layers", data / "true-layers.csv"]
    return json.loads(run("score", fit, *truth, "--json").stdout)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    out = tmp_path_factory.mktemp("data")
    run("simulate", "--out", out, "--set", "n_nodes=60", "--set", "ce_ratio=8")
    return out


@pytest.fixture(scope="module")
def fit(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    run("infer", data / "cascades.csv", "--out", out, "--layers", 2, "--horizon", 10)
    return out


def test_simulate_writes_the_cascades_and_their_truth(data):
    events, edges, layers = (
        pd.read_csv(data / f"{name}.csv") for name in ("cascades", "true-edges", "true-layers")
    )
    assert list(events) == ["cascade", "node", "time"]
    assert list(edges) == ["source", "target", "layer", "rate"]
    assert list(layers.cascade) == list(events.cascade.unique())
    assert len(layers) == 8 * len(edges.drop_duplicates(["source", "target"]))


def test_infer_recovers_what_simulate_planted(data, fit):
    found = score(fit, data)
    assert found["edge_pr_auc"] > 0.95
    assert found["pi_accuracy"] > 0.8
    assert summary(fit)["n_events"] == len(pd.read_csv(data / "cascades.csv"))


def test_infer_gives_its_edges_probabilities_and_says_that_it_converged(fit):
    edges = pd.read_csv(fit / "edges.csv").drop_duplicates(["source", "target"])
    assert edges.probability.between(0.5, 1).all()
    expected = summary(fit)["parameters"]["expected_false_edges"]
    assert (1 - edges.probability).sum() == pytest.approx(expected, abs=1e-4)
    candidates = pd.read_parquet(fit / "candidates.parquet")
    assert (candidates.probability > 0.5).sum() == len(edges)
    assert summary(fit)["converged"] is True


def test_infer_warns_once_on_stderr_of_a_fit_that_did_not_converge(data, tmp_path, monkeypatch):
    # Outside pytest, no handler catches the warning on its way to stderr.
    monkeypatch.setattr(logging.getLogger("multic"), "propagate", False)
    arguments = ["infer", data / "cascades.csv", "--out", tmp_path, "--layers", 1, "--horizon", 10]
    result = run(*arguments, "--option", "max_iter=2")
    assert result.stderr.count("did not converge with max_iter=2") == 1
    assert summary(tmp_path)["converged"] is False

    result = run(*arguments, *re.search(r"--option max_iter=\d+", result.stderr)[0].split())
    assert "converge" not in result.stderr
    expected = summary(tmp_path)["parameters"]["expected_false_edges"]
    assert f"Edges expected to be false: {expected:.1f}." in result.stdout


def test_the_published_method_takes_its_flags_and_leaves_no_model(data, tmp_path):
    flags = ["--method", "paper", "--horizon", 10, "--size-threshold", 4, "--max-edges", 150]
    run("infer", data / "cascades.csv", "--out", tmp_path, *flags)
    sizes = pd.read_csv(data / "cascades.csv").groupby("cascade").size()
    assert list(pd.read_csv(tmp_path / "layers.csv").cascade) == list(sizes.index[sizes > 4])
    assert len(pd.read_csv(tmp_path / "aggregate.csv")) == 150
    assert score(tmp_path, data)["edge_pr_auc"] > 0.8  # counting pairs gets 0.73
    assert not (tmp_path / "model.npz").exists()


def test_label_agrees_with_the_fit_on_its_own_cascades(data, fit, tmp_path):
    result = run(
        "label", fit / "model.npz", data / "cascades.csv", "--out", tmp_path, "--horizon", 10
    )
    both = pd.read_csv(fit / "layers.csv").merge(pd.read_csv(tmp_path / "layers.csv"), on="cascade")
    assert (both.layer_x == both.layer_y).mean() > 0.95
    assert both.log_likelihood.notna().all()
    assert "Warning" not in result.output


def test_label_warns_of_another_unit_and_unknown_nodes_and_can_anonymise(fit, tmp_path):
    rows = "cascade,node,time\nsecret,1,2024-01-31\nsecret,2,2024-02-01\nsecret,new,2024-02-02"
    (tmp_path / "new.csv").write_text(rows)
    result = run("label", fit, tmp_path / "new.csv", "--out", tmp_path, "--anonymise")
    assert "these times are in seconds" in result.output
    assert summary(tmp_path)["unknown_events"] == 1
    assert "secret" not in (tmp_path / "layers.csv").read_text()


def test_label_refuses_a_file_with_no_known_node(fit, tmp_path):
    with pytest.raises(InputError, match="knows none of these nodes"):
        run("label", fit, SAMPLES / "long.csv", "--out", tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "--set", "gamma"], "no value"),
        (["simulate", "--set", "gama=2"], "Did you mean 'gamma'"),
        (["simulate", "--set", "gamma=1", "--set", "gamma=2"], "two values"),
        (["infer", SAMPLES / "long.csv", "--layers", "two"], "whole number, or auto"),
        (["infer", SAMPLES / "long.csv", "--method", "magic"], "magic"),
        (["infer", SAMPLES / "absent.csv"], "absent.csv"),
    ],
)
def test_a_wrong_call_writes_nothing(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(*arguments, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_commands_load_no_heavy_library():
    code = "import sys, multic.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pandas", "pyarrow", "torch", "numba"} & set(loaded.stdout.split())


def test_inspect_shows_how_the_file_was_read_and_needs_no_torch():
    code = (
        "import sys; from multic.cli import app; app(sys.argv[1:], standalone_mode=False); "
        "assert not {'torch', 'numba', 'scipy'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "inspect", SAMPLES / "excel-german.csv", "--horizon=2"]
    shown = " ".join(subprocess.check_output(command, encoding="utf-8").split())
    for part in [
        "Format long",
        "Node 'NODE'",
        "Time unit time units",
        "As read 8 events, 3 cascades, 4 nodes",
        "1 Events past their cascade's horizon",
        "read as cp1252",
        "2 2 #",
        "3-4 1 #",
        "'c': '007' 0, 'Zoë' 0, '1350000000000000011' 2",
    ]:
        assert part in shown


@pytest.mark.parametrize("command", ["infer", "assess"])
def test_a_bad_file_is_refused_before_torch_is_loaded(command, tmp_path):
    (tmp_path / "bad.csv").write_text("cascade,node,time\na,b,soon\n")
    code = (
        "import atexit, sys; from sweeps.main import main; "
        "atexit.register(lambda: print('torch' in sys.modules)); main()"
    )
    arguments = [sys.executable, "-c", code, command, "bad.csv", "--out=fit"]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (2, "False\n")


def test_infer_prints_its_notes_before_it_fits(tmp_path):
    arguments = ["infer", str(SAMPLES / "excel-german.csv"), f"--out={tmp_path}", "--method=magic"]
    result = CliRunner().invoke(app, arguments)
    assert "magic" in str(result.exception)
    assert "read as cp1252" in result.stdout


def test_the_trees_are_written_summed_up_and_scored(data, fit, tmp_path):
    trees, events = (pd.read_csv(path) for path in (fit / "trees.csv", data / "cascades.csv"))
    assert list(trees) == ["cascade", "node", "parent", "probability"]
    assert len(events) <= len(trees) < 1.5 * len(events)
    assert pd.read_parquet(fit / "trees.parquet").parent.isna().equals(trees.parent.isna())
    for layer in summary(fit)["layers"]:
        assert 0 < layer["reproduction_number"] < layer["share_passed_on"] <= 1
        assert 0.1 < layer["generation_time"] < 1

    # As R would save the truth, and as pandas does once the gaps have made floats of the parents.
    true = pd.read_csv(data / "true-parents.csv")
    true.to_csv(tmp_path / "pandas.csv")
    true.astype({"parent": "Int64"}).to_csv(tmp_path / "r.csv", sep=";", na_rep="NA")
    paths = data / "true-parents.csv", tmp_path / "pandas.csv", tmp_path / "r.csv"
    found = [json.loads(run("score", fit, "--true-parents", p, "--json").stdout) for p in paths]
    assert found[0] == found[1] == found[2]
    assert found[0]["parent_accuracy"] > 0.85
    with pytest.raises(InputError, match="a second parent"):
        run("score", fit, "--true-parents", fit / "trees.csv")

    run("label", fit, data / "cascades.csv", "--out", tmp_path / "labels", "--horizon", 10)
    again = pd.read_csv(tmp_path / "labels" / "trees.csv").drop_duplicates(["cascade", "node"])
    first = trees.drop_duplicates(["cascade", "node"])
    assert (again.parent.fillna(-1).to_numpy() == first.parent.fillna(-1).to_numpy()).mean() > 0.98


def test_simulate_replaces_a_folder_from_before_it_wrote_parents(tmp_path):
    for _ in range(2):
        run("simulate", "--out", tmp_path, "--set", "n_nodes=20", "--set", "ce_ratio=1")
        (tmp_path / "true-parents.csv").unlink()


def test_a_notebooks_wish_for_colour_brings_no_spinner(fit, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm-color")
    seeds = tmp_path / "seeds.csv"
    seeds.write_text("cascade,node,time\nplan,0,0\n")
    assert "\x1b" not in run("label", fit, seeds, "--out", tmp_path / "out").stderr


def test_forecast_continues_seeds_and_says_when_there_is_no_time_left(fit, tmp_path):
    source = pd.read_csv(fit / "edges.csv").source.mode()[0]
    seeds, out = tmp_path / "seeds.csv", tmp_path / "out"
    seeds.write_text(f"cascade,node,time\n=plan,{source},0\n=plan,stranger,0\n")
    result = run("forecast", fit, seeds, "--out", out, "--top", 3)
    assert "does not know: 1" in result.stderr
    assert "forecasts their cascades too low" in result.stderr
    (row,) = pd.read_csv(out / "forecast.csv").to_dict("records")
    assert list(row) == ["cascade", "observed", "mean", "low", "high"]
    assert row["cascade"] == "'=plan"
    assert 2 == row["observed"] <= row["low"] < row["mean"] < row["high"]
    assert pd.read_csv(out / "reach.csv")["rank"].tolist() == [1, 2, 3]
    assert summary(out)["until"] == 10

    result = run("forecast", fit, seeds, "--out", out, "--horizon", 10)
    assert "--until how far to look ahead" in result.stderr
    assert pd.read_csv(out / "forecast.csv")["high"][0] == 2


@pytest.mark.parametrize(("command", "table"), [("label", "trees"), ("forecast", "reach")])
def test_no_id_is_in_anonymised_trees_or_forecasts(data, fit, tmp_path, command, table):
    pd.read_csv(data / "cascades.csv")[:60].to_csv(tmp_path / "some.csv", index=False)
    run(command, fit, tmp_path / "some.csv", "--out", tmp_path / "out", "--anonymise")
    ids = pd.read_parquet(tmp_path / "out" / f"{table}.parquet").drop(columns="probability")
    assert ids.select_dtypes(exclude="number").stack().dropna().str.match("[cn]-").all()
