//! Flaws that the receiver cannot take out are named, and by their own name.

use crate::capture::*;
use crate::common::*;
use num_complex::Complex64;

#[test]
fn a_dead_path_is_named_with_any_modulation_and_carrier_offset() {
    for modulation in ["bpsk", "16qam"] {
        let link = format!("--antennas 16 --users 1 --fft 128 --precoder maxmin --modulation {modulation}");
        let sent = Capture::of(&link, 900);
        for hertz in [0.0, 300.0, 3000.0] {
            let report =
                sent.map(|_, index, x| x * turn(hertz, index)).noisy(25.0).map(|_, _, x| x.re.into()).decode(&link);
            assert!(has_note(&report, "dead_path"), "{modulation} {hertz}: {}", report["notes"]);
        }
    }
}

#[test]
fn on_one_carrier_a_delay_between_samples_costs_under_a_decibel_or_is_named() {
    for link in ["--antennas 8 --precoder zf --dac ideal --modulation 64qam", "--antennas 32 --precoder cascade"] {
        let link = format!("{link} --users 2 --fft 1 --frames on");
        let sent = Capture::of(&link, 100_000);
        let heard = |timing: (f64, f64)| sent.resampled(|_| timing).noisy(30.0).decode(&link);
        let whole = heard((3.0, 0.0));
        assert!(has_no_notes(&whole), "{}", whole["notes"]);
        for timing in [(0.1, 0.0), (0.25, 0.0), (0.5, 0.0), (33.5, -4.9e-6)] {
            let report = heard(timing);
            let loss = number(&report, "evm_db") - number(&whole, "evm_db");
            assert!(loss < 1.0 || has_note(&report, "band_edges_spoilt"), "{timing:?}: {loss} dB, {}", report["notes"]);
        }
    }
}

#[test]
fn a_transmitters_image_is_named_once_it_costs_a_decibel() {
    for link in ["--fft 128 --precoder cascade", "--fft 256 --subcarriers 151", "--fft 1 --frames on"] {
        let dac = if link.contains("cascade") { "" } else { "--precoder zf --dac ideal" };
        let link = format!("--antennas 24 --users 2 --modulation 64qam {link} {dac}");
        let sent = Capture::of(&link, if link.contains("--frames") { 80_000 } else { 1200 });
        let heard = |image: f64| {
            sent.map(|_, index, x| (x + Complex64::I * image * x.conj()) * turn(5000.0, index))
                .noisy(28.0)
                .decode(&link)
        };
        let (slight, strong) = (heard(0.003), heard(0.05));
        assert!(has_no_notes(&slight), "{link}: {}", slight["notes"]);
        assert!(
            number(&strong, "evm_db") > number(&slight, "evm_db") + 1.0 && has_note(&strong, "mirror_image"),
            "{link}"
        );
    }
}

#[test]
fn bursts_that_hit_every_frame_alike_are_named() {
    let link = "--antennas 24 --users 2 --fft 128 --precoder cascade --modulation 64qam";
    let sent = Capture::of(link, 1500).noisy(28.0);
    assert!(has_no_notes(&sent.decode(link)));
    let mut random = random(4);
    let is_hit = |index: usize| (index + 3000) % (144 * 137) < 40;
    let report =
        sent.map(|_, index, x| if is_hit(index) { x + dbc(3.0) * gaussian(&mut random) } else { x }).decode(link);
    assert!(has_any_note(&report, &["uneven_frames", "uneven_symbols"]), "{}", report["notes"]);
}
