import os
from functools import cache

import joblib
import numpy as np
import pytest
from numpy.testing import assert_equal
from threadpoolctl import threadpool_info, threadpool_limits

from skpoint import MMPPEstimator, bootstrap, likelihood_ratio_test, select_n_states
from skpoint._tools.workers import Pool
from skpoint.datasets import load_coal
from skpoint.diagnostics import index_of_dispersion


def run_every_tool(**options):
    X, model = load_coal(), MMPPEstimator(n_init=2, random_state=np.random.default_rng(0))
    selection = select_n_states(model, X, [1, 2], criterion="cv", cv=2, **options)
    with pytest.warns(UserWarning, match="With n_states=1: The gap") as caught:
        select_n_states(model, [*X["time"], 3000.0], [1], criterion="cv", cv=2, **options)
    return [
        selection.results_.to_numpy(float),
        selection.best_estimator_.generator_,
        [str(warning.message) for warning in caught],
        bootstrap(model, X, n_resamples=4, **options).samples.to_numpy(),
        likelihood_ratio_test(
            MMPPEstimator(1), model, X, n_resamples=3, **options
        ).null_distribution,
        index_of_dispersion(selection.best_estimator_, X, n_resamples=3, **options).to_numpy(),
    ]


serial = cache(run_every_tool)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_and_warnings_do_not_depend_on_the_workers(backend):
    expected = serial()
    with joblib.parallel_config(backend=backend):
        assert_equal(run_every_tool(n_jobs=2), expected)


def test_the_same_calls_run_on_a_dask_cluster(dask_client):
    distributed = pytest.importorskip("distributed")
    expected = serial()
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream(dask_client) as tasks:
        assert_equal(run_every_tool(), expected)
    assert len(tasks.data) >= 6
    assert os.getpid() not in dask_client.run(os.getpid).values()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_task_has_one_blas_thread(n_jobs):
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = threadpool_info()
        done = Pool(n_jobs, 0).map(lambda _: threadpool_info(), range(3), "")
        assert threadpool_info() == before
    blas = [pool for task in done for pool in task.result if pool["user_api"] == "blas"]
    assert {pool["num_threads"] for pool in blas} == {1}


def test_progress_is_shown_only_when_asked_for(capsys):
    bootstrap(MMPPEstimator(1), load_coal(), n_resamples=3)
    assert capsys.readouterr() == ("", "")
    bootstrap(MMPPEstimator(1), load_coal(), n_resamples=3, verbose=1)
    select_n_states(MMPPEstimator(), load_coal(), [1], verbose=1)
    shown = capsys.readouterr().err
    assert "Resamples: 100%" in shown
    assert "Restarts: 100%" in shown
