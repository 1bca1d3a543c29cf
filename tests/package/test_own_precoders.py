"""A Python function beside the built-in precoders."""

import functools
import json
import threading
import traceback
from pathlib import Path

import numpy as np
import pytest

import signbeam

LINK = {"antennas": 8, "users": 2, "symbols": 64, "coherence": 16}


def forcing(channel, symbols, noise_power, fft=32, scale=1):
    spectrum = np.zeros((len(symbols), channel.shape[2], fft), complex)
    weights = np.linalg.pinv(channel)
    spectrum[..., signbeam.bins(fft, len(channel))] = np.einsum("kmu,sku->smk", weights, symbols)
    return scale * np.fft.ifft(spectrum, norm="ortho") * len(channel) ** 0.5 / np.linalg.norm(weights)


@pytest.mark.parametrize("fft, subcarriers", [(1, 1), (32, 32), (48, 21), (256, 150)])
def test_it_meets_the_built_in_ones_channels_data_and_noise(fft, subcarriers):
    curves = ["zf", functools.partial(forcing, fft=fft)]
    options = {**LINK, "fft": fft, "subcarriers": subcarriers, "dac": "ideal", "snr": [-3, 3], "symbols": 512}
    results = signbeam.sweep(precoder=curves, **options)
    built_in, own = results["points"][:2], results["points"][2:]
    assert own[0]["precoder"] == "forcing" and not any("power" in note["code"] for note in results["diagnostics"])
    for theirs, ours in zip(built_in, own, strict=True):
        assert ours["evm_db"] == pytest.approx(theirs["evm_db"], abs=1e-3) and theirs["bit_errors"] > 10
        assert abs(ours["bit_errors"] - theirs["bit_errors"]) <= 1


def test_it_is_called_on_the_callers_thread_with_the_noise_and_may_spoil_its_arguments():
    seen = set()

    def careless(channel, symbols, noise_power):
        seen.add((threading.get_ident(), round(noise_power, 9), channel.shape, symbols.shape[1:]))
        samples = forcing(channel, symbols, noise_power)
        channel[:], symbols[:] = 0, 0
        return np.asfortranarray(samples)

    evms = [signbeam.loopback(precoder=each, fft=32, snr=20, **LINK)["evm_db"] for each in (careless, forcing)]
    assert evms[0] == evms[1] and seen == {(threading.get_ident(), 0.01, (18, 2, 8), (18, 2))}


def test_a_phase_dac_takes_any_level_and_an_ideal_one_gets_a_note():
    def run(scale, dac):
        return signbeam.loopback(precoder=functools.partial(forcing, scale=scale), fft=32, dac=dac, **LINK)

    assert len({run(scale, "phase:inf")["bit_errors"] for scale in (1e-200, 1, 1e200)}) == 1
    with pytest.warns(signbeam.Note, match=r"sends \+6.\d dB|sends \+5.9"):
        assert any(note["code"] == "own_precoder_power" for note in run(2, "ideal")["diagnostics"])


def test_no_two_curves_share_a_name():
    def zf(*arguments):
        return forcing(*arguments)

    curves = ["zf", zf, lambda *a: forcing(*a), lambda *a: forcing(*a).conj(), (zf, {"dac": "phase:3"})]
    points = signbeam.sweep(precoder=curves, fft=32, snr=[10], **LINK)["points"]
    names = ["zf", "zf (Python)", "<lambda>", "<lambda> 2", "zf (Python)@dac=phase:3"]
    assert [point["precoder"] for point in points] == names
    assert points[4]["evm_db"] < points[1]["evm_db"] == points[2]["evm_db"] and points[3]["ber"] > 0.4


RUNS = {
    "loopback": lambda precoder: signbeam.loopback(precoder=precoder, fft=32, **LINK),
    "frames": lambda precoder: signbeam.loopback(precoder=precoder, fft=32, frames=True, antennas=8, snr=30),
    "sweep": lambda precoder: signbeam.sweep(precoder=["zf", precoder], fft=32, **LINK),
    "precode": lambda precoder: signbeam.precode(np.ones((9, 18, 2)), precoder=precoder, antennas=8, fft=32),
}


@pytest.mark.parametrize("good_calls", [0, 5])
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_an_exception_comes_back_with_its_traceback(run, good_calls):
    calls = []

    def faulty(*arguments):
        calls.append(1)
        return forcing(*arguments) if len(calls) <= good_calls else {}["missing"]

    with pytest.raises(KeyError, match="missing") as raised:
        run(faulty)
    assert traceback.extract_tb(raised.tb)[-1].name == "faulty" and len(calls) == good_calls + 1


@pytest.mark.parametrize(
    "spoil, words",
    [
        (lambda samples: samples.swapaxes(1, 2), r"\(1, 32, 8\); it must be \(1, 8, 32\)"),
        (lambda samples: samples * np.nan, "NaN"),
        (lambda samples: None, "returned is None"),
    ],
)
def test_a_wrong_result_is_refused(spoil, words):
    with pytest.raises(ValueError, match=words):
        RUNS["loopback"](lambda *arguments: spoil(forcing(*arguments)))


@pytest.mark.parametrize("good_calls", [0, 10, 20, 50])
def test_a_folder_keeps_nothing_of_a_failed_call_and_knows_an_edited_function(good_calls):
    calls = []

    def mine(*arguments):
        calls.append(1)
        return forcing(*arguments) if len(calls) != good_calls + 1 else 1 / 0

    options = {"precoder": mine, "fft": 32, "snr": [5], **LINK}
    with pytest.raises(ZeroDivisionError):
        signbeam.sweep(output="out", **options)
    resumed = signbeam.sweep(output="out", **options)
    assert resumed["points"] == signbeam.sweep(**options)["points"]
    with pytest.raises(ValueError, match="your precoder's output"):
        edited = functools.wraps(mine)(lambda *arguments: forcing(*arguments).conj())
        signbeam.sweep(output="out", **{**options, "precoder": edited})
    assert json.loads(Path("out/results.json").read_text()) == resumed


def test_a_constant_turn_costs_nothing():
    def run(factor):
        return signbeam.loopback(precoder=lambda *given: factor * forcing(*given), fft=32, dac="ideal", snr=20, **LINK)

    turned = run(np.exp(2j))
    assert turned["evm_db"] == pytest.approx(run(1)["evm_db"], abs=0.1)
    assert "own_precoder_gain" not in [note["code"] for note in turned["diagnostics"]]


@pytest.mark.parametrize("run", ["loopback", "sweep"])
def test_a_missing_conjugate_gets_a_note(run):
    def mine(*arguments):
        return forcing(*arguments).conj()

    assert [note["code"] for note in RUNS[run](mine)["diagnostics"]].count("own_precoder_gain") == 1
