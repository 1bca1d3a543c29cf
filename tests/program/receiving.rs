//! What receivers meet on a bench. Each gives the clean link's result, or names the cause.

use crate::capture::*;
use crate::common::*;
use num_complex::Complex64;
use rand::RngExt;
use serde_json::Value;
use std::f64::consts::TAU;
use std::sync::LazyLock;

const LINK: &str = "--antennas 16 --users 2 --fft 128 --modulation 16qam --precoder squid-fast";

static SENT: LazyLock<Capture> = LazyLock::new(|| Capture::of(LINK, 4400));
static SHORT: LazyLock<Capture> = LazyLock::new(|| Capture::of(LINK, 600));

fn heard(capture: &Capture, more: &str) -> Value {
    capture.noisy(30.0).decode(&format!("{LINK} {more}"))
}

#[test]
fn offsets_of_dc_carrier_clock_and_timing_change_nothing() {
    let clean = heard(&SENT, "");
    assert!(clean["frames"] == 40 && has_no_notes(&clean) && number(&clean, "ber") < 5e-5);
    let cases = [
        ("DC and carrier", SENT.map(|_, index, x| x * turn(7500.0, index) + dbc(-10.0))),
        ("DC on a subcarrier", SENT.map(|_, index, x| x * turn(30e3, index) + dbc(10.0))),
        ("own oscillator", SENT.map(|user, index, x| x * turn([0.0, 100.0][user], index))),
        ("far apart", SENT.map(|user, index, x| x * turn([-41e3, 29e3][user], index))),
        ("own clock", SENT.resampled(|user| [(0.0, -20e-6), (4321.5, 35e-6)][user])),
        ("image", SENT.map(|_, index, x| x * turn(900.0, index)).map(|_, _, x| x + 0.05 * x.conj())),
        ("step", SENT.map(|_, index, x| x * turn(300.0, index.saturating_sub(250_000)))),
    ];
    for (case, capture) in cases {
        let report = heard(&capture, "");
        assert!(report["frames"] == 40 && has_no_notes(&report), "{case}: {}", report["notes"]);
        assert!(number(&report, "evm_db") < number(&clean, "evm_db") + 0.3, "{case}: {}", report["evm_db"]);
        assert!(number(&report, "ber") < 6e-5, "{case}: {}", report["ber"]);
    }
    let apart = heard(&SHORT.map(|user, index, x| x * turn([-4000.0, 100.0][user], index)), "");
    assert_near(number(&apart, "users/0/cfo_hz"), -4000.0, 2.0);
    assert_near(number(&apart, "users/1/cfo_hz"), 100.0, 2.0);
}

#[test]
fn a_user_gets_no_help_from_the_others() {
    let noisy = SHORT.noisy(14.0);
    let together = noisy.decode(LINK);
    let alone = noisy.channels(&[1]).decode(&format!("{LINK} --rx-users 1"));
    assert!(has_no_notes(&alone) && number(&alone, "bit_errors") > 0.0 && alone["users"][0]["bits"] == 0);
    assert_eq!(alone["users"][1], together["users"][1]);
    assert_eq!(noisy.channels(&[1, 0]).decode(&format!("{LINK} --rx-users 1,0"))["users"], together["users"]);
    assert_eq!(noisy.decode(&format!("{LINK} --rx-users 1"))["users"], alone["users"]);
    let first = noisy.channels(&[0]).decode(LINK);
    assert!(first["users"][0] == together["users"][0] && has_any_note(&first, &["some_users_served", "users_assumed"]));
    let one_dead = noisy.map(|user, _, x| x * user as f64).decode(LINK);
    assert!(one_dead["users"][1] == together["users"][1] && diagnostic(&one_dead, "user_never_heard")["user"] == 0);
    let folder = Folder::new();
    folder.refuses("rx --input data/formats/recording-1 --rx-users 2", &["--rx-users", "from 0"]);
    folder.refuses("rx --input data/formats/recording-1 --rx-users 0,0", &["--rx-users", "twice"]);
}

#[test]
fn a_narrowband_interferer_costs_no_frame_and_is_named() {
    let mut random = random(2);
    let mut slow = Complex64::ZERO;
    let cases = [
        (SENT.map(|_, index, x| x + dbc(-10.0) * turn(200e3, index)), 2e-4),
        (SENT.map(|_, index, x| x + dbc(15.0) * turn(-333_333.0, index)), 2e-3),
        (SENT.map(|_, index, x| x + dbc(-28.0) * turn(195e3, index)), 5e-3),
        // Noise of about a third of a subcarrier's width, which cannot be cancelled.
        (
            SENT.map(|_, index, x| {
                x + dbc(-12.0) * (slow = 0.99 * slow + 0.14 * gaussian(&mut random), slow).1 * turn(200e3, index)
            }),
            0.05,
        ),
    ];
    for (capture, most) in cases {
        let report = heard(&capture, "");
        assert!(report["frames"] == 40 && number(&report, "ber") < most, "{} {}", report["frames"], report["ber"]);
        assert!(
            has_any_note(&report, &["tone_cancelled", "subcarrier_disturbed"])
                && !has_note(&report, "echoes_beyond_prefix"),
            "{}",
            report["notes"]
        );
    }
}

#[test]
fn garbage_is_never_a_result_and_its_cause_is_named() {
    let mut random = random(3);
    let cases = [
        (SHORT.map(|_, index, x| x * turn(70e3, index)), "", "offset_beyond_search"),
        (SHORT.map(|_, index, x| x * turn(-500e3, index)), "", "offset_beyond_search"),
        (SHORT.map(|_, _, x| Complex64::I * x.conj()), "", "swapped_iq"),
        (SHORT.channels(&[1, 0]), "", "crossed_users"),
        (SHORT.clone(), "--seed 2", "pilots_mismatch"),
        (Capture::of(&format!("{LINK} --seed 987654"), 600), "", "pilots_mismatch"),
        (SHORT.clone(), "--modulation qpsk", "other_modulation"),
        (SHORT.clone(), "--users 3", "pilots_mismatch"),
        (SHORT.clone(), "--code 1/2", "data_mismatch"),
        (SHORT.clone(), "--antennas 8", "frame_length"),
        (SHORT.clone(), "--antennas 32", "sounding_length"),
        (SHORT.clone(), "--frame-data 50", "frame_length"),
        (SHORT.clone(), "--pilots 2", "frame_length"),
        (SHORT.clone(), "--fft 256", "no_frames"),
        (SHORT.clone(), "--cp 9", "no_frames"),
        (SHORT.resampled(|_| (0.0, 2.048e6 / RATE - 1.0)), "", "no_frames"),
        (SHORT.resampled(|_| (0.0, 1e-3)), "", "sounding_length"),
        (Capture::of(&format!("{LINK} --frames off"), 600), "", "no_frames"),
        (SHORT.map(|_, _, _| LEVEL * gaussian(&mut random)), "", "no_frames"),
    ];
    for (capture, options, cause) in cases {
        let report = heard(&capture, options);
        assert!(
            report["error"].is_string() && has_note(&report, cause),
            "{options} {cause}: {}",
            report["diagnostics"]
        );
    }
    for subcarriers in [77, 78, 80] {
        assert!(heard(&SHORT, &format!("--subcarriers {subcarriers}"))["error"].is_string(), "{subcarriers}");
    }
    let longer = Capture::of(&format!("{LINK} --frame-data 80"), 635);
    let changing = Capture((0..2).map(|user| [SHORT.0[user].clone(), longer.0[user].clone()].concat()).collect());
    assert!(has_note(&heard(&changing, ""), "last_frames_uncounted"));
    let other_rate = SHORT.resampled(|_| (0.0, 2e6 / RATE - 1.0)).decode_at(2e6, LINK);
    assert!(other_rate["error"].as_str().unwrap().contains("sample rate is 2000000"));
    assert!(has_no_notes(&heard(&SHORT.map(|_, index, x| x * turn(70e3, index)), "--max-cfo 85k")));
}

#[test]
fn an_impulse_or_a_slip_spoils_only_its_own_frame_and_other_distortion_is_named() {
    let link = "--antennas 16 --users 2 --fft 128 --precoder zf --dac ideal --modulation 64qam";
    let sent = Capture::of(link, 1332).noisy(30.0);
    let hit = sent.map(|_, index, x| if index == 70_000 { x + 200.0 } else { x }).decode(link);
    let spoilt = hit["frame_log"].as_array().unwrap().iter().filter(|frame| frame["bit_errors"] != 0).count();
    assert!(spoilt == 1 && !has_no_notes(&hit), "{spoilt} {}", hit["notes"]);
    for slip in 1..=5 {
        let cut = |samples: &Vec<Complex64>| [&samples[..70_000], &samples[70_000 + slip..]].concat();
        let report = Capture(sent.0.iter().map(cut).collect()).decode(link);
        assert!(report["frames_lost"] == 1 && report["bit_errors"] == 0, "{slip}: {}", report["notes"]);
    }
    let cases = [
        (sent.map(|_, _, x| x.re.into()), "dead_path"),
        (
            sent.map(|user, index, x| Complex64::new(x.re, sent.0[user][index.saturating_sub(1)].im)),
            "errors_above_noise",
        ),
        (sent.map(|_, _, x| Complex64::new(x.re.clamp(-0.07, 0.07), x.im.clamp(-0.07, 0.07))), "errors_above_noise"),
    ];
    for (capture, cause) in cases {
        let report = capture.decode(link);
        assert!(has_note(&report, cause), "{cause}: {}", report["notes"]);
    }
    Folder::new().refuses("loopback --frames --fft 128 --cp 128", &["--cp"]);
}

#[test]
fn a_header_with_a_dropout_is_never_believed() {
    let (link, frame) = ("--antennas 2 --users 1 --fft 128 --frame-data 4 --dac ideal --precoder zf", 22 * 160);
    let is_dropped = |index: usize| index >= 777 && (index - 777) / frame % 2 == 1 && (index - 777) % frame / 160 == 6;
    let sent = Capture::of(link, 22 * 801);
    let report = sent.map(|_, index, x| if is_dropped(index) { Complex64::ZERO } else { x }).noisy(25.0).decode(link);
    assert!(report["frames"] == 401 && report["frames_lost"] == 400, "{} {}", report["frames"], report["frames_lost"]);
}

#[test]
fn the_search_covers_five_ppm_of_the_carrier_whatever_the_spacing() {
    let link = "--antennas 4 --users 1 --fft 1024";
    let sent = Capture::of(link, 180);
    for (carrier, hertz) in [("", 29.9e3), ("--freq 2.4G", -12e3), ("--freq 28G", 139e3)] {
        let report = sent.map(|_, index, x| x * turn(hertz, index)).noisy(20.0).decode(&format!("{link} {carrier}"));
        assert!(report["frames"] == 2 && has_no_notes(&report), "{carrier}: {}", report["notes"]);
    }
}

#[test]
fn frames_cost_a_large_array_little() {
    for (link, cost) in [("--fft 512 --modulation 16qam --snr 10", 0.1), ("--fft 256 --snr 2", 0.5)] {
        let run = format!("loopback --antennas 128 --users 2 --precoder zf --coherence 0 {link} --symbols");
        let (known, framed) = (json(&format!("{run} 500")), json(&format!("{run} 3000 --frames on")));
        assert!(framed["frames"] == 5 && has_no_notes(&framed), "{}", framed["notes"]);
        assert_near(number(&framed, "evm_db"), number(&known, "evm_db"), cost);
        assert!(number(&framed, "ber") < 1.1 * number(&known, "ber") + 3e-5);
    }
}

#[test]
fn frames_of_both_formats_decode_with_their_metadata_and_without() {
    let folder = Folder::new();
    for name in ["recording-1-long", "recording-2"].map(|name| format!("data/formats/{name}")) {
        let bare = Capture::of_recording(&folder, &name, 1).map(|_, index, x| x * turn(3000.0, index)).noisy(30.0);
        for report in [
            folder.json(&format!("rx --input {name}")),
            bare.decode("--antennas 32 --users 1 --fft 32 --cp 3 --frame-data 8"),
        ] {
            assert!(
                report["frames"] == 2 && report["bit_errors"] == 0 && has_no_notes(&report),
                "{name}: {}",
                report["notes"]
            );
        }
    }
}

/// One user's radio, at the magnitudes of data sheets and users' reports. Each flaw is there in half of the runs.
struct Flaws {
    /// The oscillator's offset, which moves both the carrier and the clock.
    ppm: f64,
    delay: f64,
    /// The synthesizer's RMS phase noise in radians, and the reference's linewidth in Hz.
    jitter: f64,
    linewidth: f64,
    /// A step of the reference's compensation: Hz, and the sample at which it comes.
    step: (f64, usize),
    image: Complex64,
    dc: Complex64,
    tone: (f64, f64),
}

impl Flaws {
    fn draw(seed: u64, user: usize, samples: usize) -> Flaws {
        let (mut present, mut own) = (random(seed), random(1000 * seed + user as u64 + 1));
        let mut maybe = |value: f64| if present.random() { value } else { 0.0 };
        let mut within = |low: f64, high: f64| own.random_range(low..high);
        Flaws {
            ppm: maybe(within(-4.0, 4.0)),
            delay: maybe(within(0.0, 3000.0)),
            jitter: maybe(within(0.5, 1.5).to_radians()),
            linewidth: maybe(within(0.1, 3.0)),
            step: (maybe(within(-120.0, 120.0)), within(0.0, samples as f64) as usize),
            image: Complex64::from_polar(maybe(dbc(within(-45.0, -30.0)) / LEVEL), within(0.0, TAU)),
            dc: Complex64::from_polar(maybe(dbc(within(-40.0, 0.0))), within(0.0, TAU)),
            tone: (maybe(dbc(within(-35.0, -5.0))), within(-5e5, 5e5)),
        }
    }
}

#[test]
fn any_mix_of_flaws_costs_under_a_decibel_beyond_what_no_receiver_removes() {
    let sizes = [(2, 1), (4, 1), (4, 2), (8, 2), (16, 2), (32, 4), (64, 2), (128, 2), (128, 4)];
    for seed in 0..36 {
        let (antennas, users) = sizes[seed as usize % sizes.len()];
        let mut choice = random(77 + seed);
        let fft = [64, 128, 256][choice.random_range(0..if antennas > 32 { 2 } else { 3 })];
        let modulation = ["qpsk", "8psk", "16qam", "64qam"][choice.random_range(0..4)];
        let precoder = ["zf", "maxmin", "squid-fast", "zf --dac ideal"][choice.random_range(0..4)];
        let link = format!(
            "--antennas {antennas} --users {users} --fft {fft} --modulation {modulation} --precoder {precoder} --seed {seed}"
        );
        let snr = choice.random_range(11.0..21.0) + 5.0 * (f64::from(antennas) / users as f64).log10();
        let sent = Capture::of(&link, 4 * (5 * antennas as usize).max(100));
        let clean = sent.noisy(snr).decode(&link);

        let flaws: Vec<Flaws> = (0..users).map(|user| Flaws::draw(seed, user, sent.0[0].len())).collect();
        let (mut locked, mut free, kept) = (0.0, 0.0, (-TAU * 20e3 / RATE).exp());
        let arrived = sent.resampled(|user| (flaws[user].delay, flaws[user].ppm / 1e6)).map(|user, index, x| {
            let Flaws { ppm, jitter, linewidth, step, tone, .. } = flaws[user];
            let draw = gaussian(&mut choice) * 2f64.sqrt();
            locked = kept * locked + jitter * (1.0 - kept * kept).sqrt() * draw.re;
            free += (TAU * linewidth / RATE).sqrt() * draw.im;
            let carrier = turn(-2400.0 * ppm, index) * turn(step.0, index.saturating_sub(step.1));
            (x * carrier + tone.0 * turn(tone.1, index)) * Complex64::cis(locked + free)
        });
        let report =
            arrived.noisy(snr).map(|user, _, x| x + flaws[user].image * x.conj() + flaws[user].dc).decode(&link);
        // The synthesizer's noise is too fast to follow, and so is the reference's wander within a symbol.
        let unfollowed = |flaws: &Flaws| {
            flaws.jitter.powi(2) + TAU * flaws.linewidth * fft as f64 / RATE
// A tone with under half a subcarrier's power hides in the data.
 + (flaws.tone.0 / LEVEL).powi(2).min(0.5 / number(&clean, "config/subcarriers"))
        };
        let remains = flaws.iter().map(unfollowed).sum::<f64>() / users as f64;
        let [error, without] = [&report, &clean].map(|report| 10f64.powf(number(report, "evm_db") / 10.0));
        assert!(error < 1.26 * (without + remains), "{link}: {error} against {without} + {remains}");
        assert!(number(&report, "frames") + 1.0 >= number(&clean, "frames"), "{link}: {}", report["notes"]);
        let has_tone = flaws.iter().any(|flaws| flaws.tone.0 > 0.0);
        assert!(has_tone || !has_note(&report, "tone_cancelled"), "{link}: {}", report["notes"]);
    }
}

#[test]
fn a_scenario_whose_pilots_are_the_same_in_one_block_is_refused_and_no_wrong_one_is_named() {
    let link = "--antennas 16 --fft 128 --precoder zf";
    let first = Capture::of(&format!("{link} --users 2"), 400).channels(&[0]).noisy(25.0);
    for (users, user) in (1..=8).flat_map(|users| (0..users.min(3)).map(move |user| (users, user))) {
        let report = first.decode(&format!("{link} --subcarriers 64 --users {users} --rx-users {user}"));
        let error = report["error"].as_str().unwrap_or_default();
        assert!(error.contains("--subcarriers"), "{user} of {users}: {error}, {}", report["ber"]);
    }
}

#[test]
fn a_part_of_a_recording_with_a_signal_but_no_frame_is_stated_and_silence_is_not() {
    let length = SENT.0[0].len();
    for part in [0..length / 2, length / 2..length] {
        let moved = heard(&SENT.map(|_, index, x| if part.contains(&index) { x * turn(90e3, index) } else { x }), "");
        assert_near(
            number(diagnostic(&moved, "signal_without_frames"), "measured"),
            40.0 - number(&moved, "frames"),
            4.0,
        );
        let silent = heard(&SENT.map(|_, index, x| if part.contains(&index) { Complex64::ZERO } else { x }), "");
        assert!(has_no_notes(&silent), "{}", silent["notes"]);
    }
}

#[test]
fn a_wrong_header_that_passes_its_check_adds_no_lost_frames() {
    // At this SNR only the check bits stand against the digits of two symbols that are noise.
    for (fft, prefix, frame) in [(128, 9, 22), (256, 18, 21)] {
        let link = format!("--antennas 2 --users 1 --fft {fft} --cp {prefix} --frame-data 4 --dac ideal --precoder zf");
        let symbol = |index: usize| index.checked_sub(777).map(|index| index / (fft + prefix));
        let is_dropped = |symbol: usize| symbol / frame % 2 == 1 && (5..7).contains(&(symbol % frame));
        let sent = Capture::of(&link, frame * 801);
        let spoilt = sent.map(|_, index, x| if symbol(index).is_some_and(is_dropped) { Complex64::ZERO } else { x });
        let report = spoilt.noisy(1.0).decode(&link);
        assert_near(number(&report, "frames") + number(&report, "frames_lost"), 801.0, 0.5);
    }
}

#[test]
fn numbers_that_really_jump_cost_no_frame_that_is_whole() {
    let frame = 111 * 160;
    let frames = |range: std::ops::Range<usize>| 777 + range.start * frame..777 + range.end * frame;
    for (parts, decoded, lost) in [([0..5, 30..31], 6, 25), ([20..30, 3..8], 15, 0), ([7..8, 7..8], 2, 0)] {
        let cut = |samples: &Vec<Complex64>| {
            let [first, second] = parts.clone().map(|part| &samples[frames(part)]);
            [&samples[..777], first, second, &samples[..500]].concat()
        };
        let report = heard(&Capture(SENT.0.iter().map(cut).collect()), "");
        assert!(report["frames"] == decoded && report["frames_lost"] == lost, "{parts:?}: {}", report["frame_log"]);
    }
}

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
