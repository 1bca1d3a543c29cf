"""Plots show the report's numbers, and can go into a paper."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import signbeam


@pytest.fixture(scope="module")
def results():
    curves = ["zf@user-power=optimal", "wf@ideal@label=_Mine, at 5%", "mrt"] + [f"zf@phase:{n}" for n in range(3, 10)]
    return signbeam.sweep(precoder=curves, antennas=8, users=2, fft=32, snr=[4, -4, 0], symbols=200, coherence=1)


def test_curves_have_the_reports_values_and_differ_in_grey(results):
    axes = signbeam.plot(json.loads(json.dumps(results)), "ber").axes[0]
    first = sorted((point["snr_db"], point["ber"]) for point in results["points"][:3])
    assert np.array_equal(axes.lines[0].get_xydata(), first) and axes.get_yscale() == "log"
    looks = [(line.get_marker(), str(line._unscaled_dash_pattern)) for line in axes.lines]
    assert len(set(looks)) == 10 and all(len(set(part)) == 7 for part in zip(*looks[:7], strict=True))
    names = legend(axes.figure)
    # The label hides that its curve has ideal DACs, so the others state theirs.
    assert names[0] == "Zero-forcing, optimal user power, one-bit DACs"
    assert names[1:3] == ["_Mine, at 5%", "Matched filter, one-bit DACs"]
    assert all(words in axes.get_title() for words in ("8 antennas", "QPSK", "ideal DACs unless stated", "Rayleigh"))


def test_the_pdf_has_a_columns_width_and_cuts_nothing_off(results):
    for name in ("ber", "ser-ebn0", "evm", "evm-ccdf", "spectrum", "constellation-0", "angle-0"):
        figure = signbeam.plot(results, name)
        figure.savefig("plot.pdf")
        assert b"/Type3" not in Path("plot.pdf").read_bytes() and figure.get_figwidth() == 3.5
        figure.canvas.draw()
        drawn = figure.get_tightbbox()
        assert drawn.x0 >= 0 and drawn.y0 >= 0 and drawn.x1 <= 3.5 and drawn.y1 <= figure.get_figheight(), name


def test_against_ebn0_bpsk_and_qpsk_have_one_closed_form():
    curves = ["zf@modulation=bpsk", "zf@modulation=qpsk"]
    link = {"antennas": 1, "users": 1, "channel": "awgn", "dac": "ideal", "fft": 64, "symbols": 4000}
    for line in signbeam.plot(signbeam.sweep(precoder=curves, snr=[0, 4], **link), "ber-ebn0").axes[0].lines:
        for ebn0, ber in line.get_xydata():
            assert ber == pytest.approx(math.erfc(10 ** (ebn0 / 20)) / 2, rel=0.08)


def test_the_evms_distribution_is_that_of_white_noise():
    link = {"antennas": 1, "users": 1, "channel": "awgn", "dac": "ideal", "fft": 1, "precoder": "zf", "symbols": 50000}
    evms, shares = signbeam.plot(signbeam.sweep(snr=[0, 10], **link), "evm-ccdf").axes[0].lines[0].get_data()
    assert np.allclose(shares, np.exp(-10 * 10 ** (np.array(evms) / 10)), atol=0.01)


def test_chosen_points_and_folders_are_drawn_and_a_wrong_name_lists_the_right_ones(results):
    assert len(signbeam.plot({**results, "points": results["points"][:6]}).axes[0].lines) == 2
    signbeam.sweep(fft=16, symbols=16, vary={"dac": ["one-bit", "ideal"]}, output="out")
    assert [tick.get_text() for tick in signbeam.plot("out", "evm").axes[0].get_xticklabels()] == ["one-bit", "ideal"]
    assert "SNR 7 dB" in signbeam.plot(signbeam.loopback(fft=16, snr=7)).axes[0].get_title()
    with pytest.raises(ValueError, match="they have ber, ser"):
        signbeam.plot(results, "coded-ber")


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.axes[0].get_legend().texts]


def test_joined_sweeps_are_told_apart_or_refused():
    link = {"precoder": "zf", "users": 2, "fft": 16, "symbols": 64}
    small, large = (signbeam.sweep(antennas=n, snr=snr, **link) for n, snr in ((4, [0, 2]), (8, [-4, -2])))
    joined = {**small, "points": small["points"] + large["points"]}
    assert legend(signbeam.plot(joined))[:2] == ["Zero-forcing, 4 antennas", "Zero-forcing, 8 antennas"]
    assert legend(signbeam.plot(joined, "evm-ccdf"))[1] == "Zero-forcing, 8 antennas, SNR -2 dB"
    assert legend(signbeam.plot({**small, "points": small["points"] * 2}))[1] == "Zero-forcing (2)"
    sizes = signbeam.sweep(vary={"antennas": [2, 3]}, **link)
    assert all(tick.is_integer() for tick in signbeam.plot(sizes).axes[0].get_xticks())
    with pytest.raises(ValueError, match="do not vary snr"):
        signbeam.plot({**small, "points": small["points"] + sizes["points"]})


def test_a_label_is_only_text_and_the_legend_says_what_is_not_drawn():
    label = "A @ideal, zf,%40"
    curves = [("zf", {"label": label, "code": "1/2"}), ("zf", {"dac": "ideal", "antennas": 256})]
    results = signbeam.sweep(precoder=curves, antennas=4, users=2, fft=64, snr=[0, 1], symbols=40)
    assert results["points"][0]["config"]["dac"] == "one-bit" and len(results["points"]) == 4
    assert legend(signbeam.plot(results))[:2] == [label, "Zero-forcing, ideal DACs, 256 antennas, no code (no errors)"]
    assert not any("256" in text for text in legend(signbeam.plot(results, "coded-ber")))


def test_dollar_signs_in_a_label_are_text():
    figure = signbeam.plot(signbeam.sweep(precoder=[("zf", {"label": "a$b_$"})], fft=16, snr=[0, 1], symbols=16))
    figure.savefig("plot.pdf")
    assert legend(figure)[0] == "a$b_$"
