//! The 16-bit route, which is the default before a one-bit DAC: against the reference vectors, and at its limits.

use super::chain::Ifft;
use super::tests::Bench;
use super::{Form, Input};
use crate::channel::{ChannelSource, Cut, Links, Numbers, StoredChannels};
use crate::frontend::cs16::Cs16;
use crate::modem::{Labels, Sliced, Source};
use crate::scenario::Settings;
use crate::simd::{Isa, LANES};
use crate::testing::{narrow, vector};
use num_complex::Complex32;
use std::sync::Arc;

/// The same labels in every symbol. Axes: block, user.
struct Repeated(Vec<Labels>);

impl Source for Repeated {
    fn labels(&self, _symbol: u64, _bits: usize, labels: &mut [Labels]) {
        labels.copy_from_slice(&self.0);
    }

    fn message(&self, _codeword: u64, _slices: &mut [Vec<Sliced>]) {
        panic!("these tests have no code");
    }
}

/// Sends `symbols` (axes: subcarrier, user) as bits, so that they take the route of seeded data.
fn send_as_bits(settings: &mut Settings, symbols: &[Complex32]) {
    let setup = settings.setup();
    let mut labels = vec![[0; LANES]; setup.grid.blocks() * setup.users];
    for (slot, symbols) in setup.grid.slots().zip(symbols.chunks(setup.users)) {
        for (user, &symbol) in symbols.iter().enumerate() {
            let label = setup.constellation.decide(symbol);
            assert!((setup.constellation.points[usize::from(label)] - symbol).norm() < 1e-6, "{symbol} is no point");
            labels[slot / LANES * setup.users + user][slot % LANES] = label;
        }
    }
    settings.chain.input = Input::Bits(Arc::new(Repeated(labels)));
}

/// `taps` has the axes tap, user, antenna.
fn use_taps(settings: &mut Settings, taps: Vec<Complex32>) {
    let antennas = settings.air.antennas;
    let users = settings.air.users;
    let entries = taps.len() / (users * antennas);
    let links =
        Links { numbers: Numbers::Single(bytemuck::cast_slice(&taps).to_vec()), parts: 2, entries, users, antennas };
    let (name, entries) = (String::new(), (0..entries).collect());
    let cut = Cut {
        name,
        per_subcarrier: false,
        fft: 1,
        drops: 1,
        entries,
        users,
        antennas,
        normalizes: false,
        series: None,
    };
    let mut stored = StoredChannels::new(cut, Arc::new(links), 1).unwrap();
    // Raw gains would be scaled again before the design.
    stored.cut.normalizes = true;
    settings.air.source = ChannelSource::Stored(Arc::new(stored));
}

fn is_short(bench: &Bench) -> bool {
    matches!(bench.chain.ifft, Ifft::Short(_))
}

fn parts(streams: &[Vec<Cs16>]) -> Vec<f64> {
    streams.iter().flatten().flat_map(|sample| [sample.re, sample.im]).map(f64::from).collect()
}

/// The sizes of the parts of `exact` whose sign `signs` has wrong, over the RMS of each antenna's parts.
fn flipped(signs: &[f64], exact: &[f64], antennas: usize) -> Vec<f64> {
    assert_eq!(signs.len(), exact.len());
    let mut sizes = Vec::new();
    for (signs, exact) in signs.chunks(exact.len() / antennas).zip(exact.chunks(exact.len() / antennas)) {
        let rms = (exact.iter().map(|part| part * part).sum::<f64>() / exact.len() as f64).sqrt();
        sizes.extend(
            signs.iter().zip(exact).filter(|(sign, part)| *sign * *part < 0.0).map(|(_, part)| part.abs() / rms),
        );
    }
    sizes
}

#[test]
fn the_short_route_gives_the_signs_of_the_reference_vectors() {
    let [taps, symbols] =
        ["taps", "symbols"].map(|key| Vec::from_iter(vector("linear", key).values.into_iter().map(narrow)));
    // Four times the samples and the delays give the same waveform at every fourth sample, by the fused last pass.
    for (isa, stretch) in Isa::available().into_iter().flat_map(|isa| [(isa, 1), (isa, 4)]) {
        for (precoder, key) in [("zf", "zf_ideal"), ("wf", "wf_ideal"), ("maxmin", "maxmin_one_bit")] {
            let options = format!(
                "antennas=8 users=2 fft={} subcarriers=36 cp=0 snr=10 modulation=16qam symbols=1 precoder={precoder} maxmin-form=printed simd={}",
                64 * stretch,
                isa.name()
            );
            let bench = Bench::changed(&options, 1, |settings| {
                let spread = |tap: &[Complex32]| [tap, &vec![Complex32::ZERO; tap.len() * (stretch - 1)]].concat();
                use_taps(settings, taps.chunks(16).flat_map(spread).collect());
                send_as_bits(settings, &symbols);
            });
            assert!(is_short(&bench));
            let streams: Vec<Vec<Cs16>> = bench
                .samples(Form::Cs16)
                .iter()
                .map(|stream| stream.iter().copied().step_by(stretch).collect())
                .collect();
            let expected: Vec<f64> =
                vector("linear", key).values.iter().flat_map(|value| [value.re, value.im]).collect();
            let flipped = flipped(&parts(&streams), &expected, 8);
            // Only a part that is all but zero may flip. The one-bit reference does not tell which those are.
            let is_near_zero = |size: &f64| *size < 0.005 || key == "maxmin_one_bit";
            assert!(flipped.len() <= 2 && flipped.iter().all(is_near_zero), "{key} on {}: {flipped:?}", isa.name());
        }
    }
}

/// The sizes of the flipped parts, against the same chain in floats with an ideal DAC.
fn flipped_by_short_route(options: &str, change: impl Fn(&mut Settings)) -> Vec<f64> {
    let short = Bench::changed(options, 1, &change);
    assert!(is_short(&short), "{options}");
    let exact = Bench::changed(&format!("{options} dac=ideal"), 1, &change);
    flipped(&parts(&short.samples(Form::Cs16)), &parts(&exact.samples(Form::Cs16)), short.chain.setup().antennas)
}

#[test]
fn random_data_does_not_wrap_the_short_route_on_hard_channels() {
    for size in ["fft=64 subcarriers=64 symbols=4000", "fft=512 symbols=600", "fft=4096 subcarriers=4096 symbols=80"] {
        for case in [
            // One beam for all subcarriers, on which equal symbols add up in phase.
            "users=1 channel=rayleigh:1 precoder=mrt modulation=bpsk",
            // Deep fades put most of the power on a few subcarriers.
            "users=4 channel=rayleigh:16 precoder=zf modulation=1024qam",
            "users=2 channel=ula paths=1 separation=0.1 precoder=zf modulation=256qam dither=2",
        ] {
            let sizes = flipped_by_short_route(&format!("antennas=4 coherence=0 {size} {case}"), |_| ());
            // A sum that wraps has the wrong sign at eight times the RMS or more. Rounding flips far smaller ones:
            // its bias adds up only in a symbol's first sample, to half the RMS at N = 4096.
            let largest = sizes.iter().copied().fold(0.0, f64::max);
            assert!(!sizes.is_empty() && largest < 1.0, "{size} {case}: {largest}");
        }
    }
}

#[test]
fn equal_symbols_do_wrap_the_short_route_so_a_users_own_never_take_it() {
    const OPTIONS: &str = "antennas=4 users=1 fft=1024 channel=rayleigh:1 precoder=mrt symbols=1";
    let equal = vec![Complex32::cis(std::f32::consts::FRAC_PI_4); 600];
    let wrapped = flipped_by_short_route(OPTIONS, |settings| send_as_bits(settings, &equal));
    assert!(wrapped.iter().any(|&size| size > 3.0), "{wrapped:?}");

    let as_symbols = |settings: &mut Settings| settings.chain.input = Input::Symbols(Arc::new(equal.clone()));
    let own = Bench::changed(OPTIONS, 1, as_symbols);
    let exact = Bench::changed(&format!("{OPTIONS} dac=ideal"), 1, as_symbols);
    let sizes = flipped(&parts(&own.samples(Form::Cs16)), &parts(&exact.samples(Form::Cs16)), 4);
    assert!(!is_short(&own) && sizes.iter().all(|&size| size < 0.01), "{sizes:?}");
}
