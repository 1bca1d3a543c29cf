"""A run leaves the interpreter free, shows its progress, and stops on Ctrl-C."""

import json
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import signbeam

ENDLESS = {"fft": 64, "symbols": 2**40, "coherence": 16}


def test_a_run_in_another_thread_leaves_this_one_free():
    began, enough, ended = threading.Event(), threading.Event(), []

    def progress(done, total):
        began.set()
        if enough.is_set():
            raise InterruptedError

    def run():
        with pytest.raises(InterruptedError):
            signbeam.loopback(progress=progress, **ENDLESS)
        ended.append(True)

    thread = threading.Thread(target=run)
    thread.start()
    began.wait()
    assert signbeam.loopback(fft=64, symbols=10)["symbols"] == 10 and thread.is_alive()
    enough.set()
    thread.join()
    assert ended


def test_progress_rises_to_the_whole(capsys):
    seen = []
    signbeam.sweep(fft=64, symbols=500, progress=lambda *both: seen.append(both))
    assert seen == sorted(seen) and seen[-1][0] == seen[-1][1] > 0 and not capsys.readouterr().err
    signbeam.loopback(fft=64, symbols=10, progress=True)
    assert "%|" in capsys.readouterr().err


BEGIN = "progress=lambda done, total: done and print(flush=True)"


@pytest.mark.parametrize(
    "call",
    [
        f"loopback({BEGIN}, **{ENDLESS})",
        f"sweep(output='out', snr=[0], errors=10**9, max_symbols=10**9, fft=64, {BEGIN})",
        "loopback(precoder=lambda *_: (print(flush=True), time.sleep(10**6)))",
    ],
)
def test_ctrl_c_raises_and_the_next_run_works(call):
    script = f"""if True:
        import signal, signbeam, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            signbeam.{call}
        except KeyboardInterrupt:
            print(signbeam.loopback(fft=64, symbols=7)["symbols"])
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.stdout.read().split() == ["7"]
    if "output" in call:
        assert json.loads(Path("out/results.json").read_text())["points"][0]["trials"] > 0


def test_the_command_stops_in_order():
    command = [Path(sys.executable).with_name("signbeam"), "loopback", "--symbols", "1e9", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stderr.readline()
        child.send_signal(signal.SIGINT)
        assert json.load(child.stdout)["interrupted"] and child.wait() == 0
