import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bayescale as bs
from bayescale.calibration.coverage import Calibration, ecdf_band, uniformity_p_value
from bayescale.calibration.studies import run_study
from bayescale.executors import Failure, run_tasks
from bayescale.generate.line import Line
from bayescale.likelihood.weighted_lags import WeightedLags

SMALL = {"variogram": "power", "shape": 1024, "draws": 100, "random_seed": 1, "progressbar": False, "executor": 1}


def row(result, parameter, method="posterior"):
    return result.table.set_index(["parameter", "method"]).loc[parameter, method]


@pytest.mark.extra
def test_a_short_study_is_calibrated_where_the_published_intervals_are_not():
    result = bs.calibrate(replications=60, **SMALL)
    assert row(result, "H").verdict == row(result, "B").verdict == "calibrated" and not result.failures
    assert row(result, "H", "ML, V = I").cover90 < 0.6 and len(bs.plot(result).lines) == 3


@pytest.mark.extra
def test_it_catches_a_likelihood_that_takes_increments_as_independent(monkeypatch):
    honest = WeightedLags.summaries

    def independent(self, *arguments):
        return {q: replace(s, covariance=np.diag(2 / self.design.pairs)) for q, s in honest(self, *arguments).items()}

    monkeypatch.setattr(WeightedLags, "summaries", independent)
    assert row(bs.calibrate(replications=40, **SMALL), "H").verdict == "too narrow or biased"


@pytest.mark.extra
def test_it_catches_a_generator_with_the_wrong_variance(monkeypatch):
    honest = Line.colour
    monkeypatch.setattr(Line, "colour", lambda *arguments: 1.1 * honest(*arguments))
    result = bs.calibrate(replications=20, likelihood="field", **SMALL)
    assert row(result, "B").verdict == "too narrow or biased" and row(result, "H").verdict == "calibrated"


@pytest.mark.extra
def test_a_gaussian_record_cut_from_a_longer_one_is_still_calibrated(monkeypatch):
    lengths, honest = set(), Line.colour

    def colour(*arguments):
        lengths.add((values := honest(*arguments)).shape[1])
        return values

    monkeypatch.setattr(Line, "colour", colour)
    result = bs.calibrate(replications=20, likelihood="field", distortion="cut", **SMALL)
    assert lengths == {3 * 1024} and row(result, "H").verdict == "calibrated" and not result.failures


def test_the_band_holds_uniform_ranks_and_no_others():
    rng = np.random.default_rng(1)
    assert np.mean([uniformity_p_value(rng.random(100)) < 0.05 for _ in range(400)]) == pytest.approx(0.05, abs=0.03)
    assert uniformity_p_value(rng.beta(0.4, 0.4, 200)) < 0.01
    assert (np.diff(ecdf_band(400), axis=0) < np.diff(ecdf_band(100), axis=0)).all()


def test_a_failed_replication_counts_as_a_miss():
    hit = {"truth": 0.5, "rank": 0.5, "median": 0.5, "limits": [[0, 1]] * 3, "ml": None, "ml_error": None}
    records = [{"parameters": {"H": hit}, "r_hat": 1, "divergent": 0, "seconds": 1}] * 3 + [{"failure": "no memory"}]
    result = Calibration(records, {"priors": {}})
    assert row(result, "H").cover90 == 0.75 and result.failures == {3: "no memory"} and "no memory" in repr(result)


@pytest.mark.extra
def test_a_study_like_a_fit_and_the_other_studies(fitted):
    options = {"replications": 3, "draws": 50, "executor": 1, "random_seed": 1, "progressbar": False}
    like = bs.calibrate(fitted, **options)
    assert like.settings["family"] == "nln" and "lambda_u" in like.ranks and not like.failures
    choice = bs.calibrate(study="choice", variogram="power", priors={}, **options)
    assert choice.table.evidence.sum() >= 2
    assert len(bs.plot(choice).texts) == 5 * len(choice.table)
    assert list(bs.calibrate(study="tails", **options).ranks) == ["shape", "scale"]


class Recorder:
    def __init__(self, stop_at=None):
        self.stop_at, self.seen = stop_at, []

    def __repr__(self):
        return "one design"

    def __call__(self, seed):
        if seed[1] == self.stop_at:
            raise KeyboardInterrupt
        self.seen.append(seed[1])
        return {"value": float(np.random.default_rng(seed).random())}


def test_an_interrupted_study_resumes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_study(Recorder(stop_at=3), 5, 1, 1, tmp_path)
    assert run_study(second := Recorder(), 5, 1, 1, tmp_path) == run_study(Recorder(), 5, 1, 1, None)
    assert second.seen == [3, 4]
    with pytest.raises(bs.InputError, match="other settings"):
        run_study(Recorder(), 5, 2, 1, tmp_path)


def test_one_bad_task_or_dead_worker_costs_only_itself(tmp_path):
    def fragile(task):
        marker = Path(tmp_path / "died once")
        if task == "always" or (task == "once" and not marker.exists()):
            marker.touch() if task == "once" else None
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 / len(task)

    results = run_tasks(fragile, ["ab", "always", "", "once"], 2, "Testing")
    assert results[::3] == [0.5, 0.25] and isinstance(results[1], Failure) and "ZeroDivisionError" in results[2].reason


@pytest.mark.extra
def test_results_do_not_depend_on_the_executor(tmp_path, cli):
    options = SMALL | {"replications": 4, "study": "tails", "variogram": None}
    expected = bs.calibrate(**options).ranks
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, 2):
            assert bs.calibrate(**options | {"executor": executor}).ranks.equals(expected)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        with Client(cluster) as client:
            assert bs.calibrate(**options | {"executor": client}).ranks.equals(expected)
        arguments = "--study", "tails", "--shape", 1024, "--draws", 100, "--replications", 4, "--seed", 1, "--json"
        remote = cli("calibrate", *arguments, "--scheduler", cluster.scheduler_address, "--out", tmp_path)
    assert remote == cli("calibrate", *arguments, "--workers", 1)
