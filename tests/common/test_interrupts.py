"""Ctrl-C ends a fit with KeyboardInterrupt, wherever it lands, and the model stays as it was."""

import signal
import subprocess
import sys

import pytest

from skpoint._common.interrupts import plain_interrupts, uninterrupted

# A crash would take pytest with it, so this runs in a process of its own.
INTERRUPTED_FITS = """
import os, signal, threading, warnings
import skpoint

warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
truth = skpoint.MMPPEstimator.from_params(rates=[2, 15], generator=[[-0.5, 0.5], [2, -2]])
X, _ = truth.sample(20_000, random_state=0)
slow = {"MMPPEstimator": {"n_init": 10**4}, "BayesianMMPPEstimator": {"n_warmup": 10**6}}
quick = {"MMPPEstimator": {}, "BayesianMMPPEstimator": {"n_draws": 4, "n_warmup": 4}}
for name in slow:
    model = getattr(skpoint, name)(**quick[name]).fit(X)
    rates = model.rates_.copy()
    for attempt in range(5):
        try:
            threading.Timer(0.1 + 0.02 * attempt, os.kill, (os.getpid(), signal.SIGINT)).start()
            model.set_params(**slow[name]).fit(X[1:])
        except KeyboardInterrupt:
            assert (model.rates_ == rates).all()
        else:
            raise AssertionError("the fit went on")
"""


def test_the_signal_waits_for_the_kernel():
    finished, handler = [], signal.signal(signal.SIGINT, signal.default_int_handler)

    def kernel(value):
        signal.raise_signal(signal.SIGINT)
        finished.append(value)

    try:
        with pytest.raises(KeyboardInterrupt):
            uninterrupted(kernel, 1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert finished == [1]


@pytest.mark.parametrize(
    ("cause", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, SystemError)]
)
def test_only_an_interrupt_is_unwrapped(cause, raised):
    with pytest.raises(raised), plain_interrupts():
        raise SystemError from cause()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_interrupted_fits_leave_the_model_as_it_was():
    subprocess.run([sys.executable, "-c", INTERRUPTED_FITS], check=True, timeout=300)
