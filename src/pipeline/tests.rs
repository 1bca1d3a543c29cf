use super::*;
use crate::error::{Error, failure};
use crate::frontend::cs16::Cs16;
use crate::simd::{LANES, Row};
use crate::testing::chain;
use num_complex::Complex32;
use std::sync::Arc;

/// Keeps each antenna's CS16 stream, and fails or panics at a chosen symbol.
struct Keeper {
    output: Output,
    scale: f32,
    grid: crate::ofdm::Grid,
    streams: Vec<Vec<Cs16>>,
    trap: Option<(u64, bool)>,
}

impl Sink for Keeper {
    fn output(&self) -> Output {
        self.output
    }

    fn consume(&mut self, block: &Block) -> Result<()> {
        match self.trap.filter(|(symbol, _)| block.ticket.first >= *symbol) {
            Some((_, true)) => panic!("sprung"),
            Some((_, false)) => return Err(failure!("refused")),
            None => {}
        }
        let (antennas, fft, prefix) = (self.streams.len(), self.grid.fft, self.grid.prefix);
        for (antenna, stream) in self.streams.iter_mut().enumerate() {
            if self.output == Output::Cs16 {
                stream.extend(block.cs16.channel(antenna, block.ticket.count));
                continue;
            }
            for (symbol, sample) in (0..block.ticket.count)
                .flat_map(|symbol| (fft - prefix..fft).chain(0..fft).map(move |sample| (symbol, sample)))
            {
                let value: Complex32 =
                    block.waveform(symbol, antennas).at(antenna * self.grid.time_blocks() * LANES + sample)
                        * self.scale;
                let round = |part: f32| part.round_ties_even().clamp(-32767.0, 32767.0) as i16;
                stream.push(Cs16::new(round(value.re), round(value.im)));
            }
        }
        Ok(())
    }
}

fn run(
    chain: &Chain,
    schedule: Schedule,
    output: Output,
    trap: Option<(u64, bool)>,
) -> (Vec<Vec<Cs16>>, Outcome, Option<Error>) {
    let mut sink = Keeper {
        output,
        scale: chain.cs16_scale,
        grid: chain.setup().grid,
        streams: vec![Vec::new(); chain.setup().antennas],
        trap,
    };
    let control = Control::default();
    let outcome = Run { chain, control: &control, first: Arc::new(chain.epoch(0).unwrap()), schedule, given: None }
        .stream(&mut sink);
    (sink.streams, outcome, control.error())
}

/// A chain on `cores` threads' worth of cores, which may be more than the machine has.
fn placed(options: &str, cores: usize) -> Chain {
    let mut chain = chain(options);
    chain.settings.run.cores = chain.settings.run.cores.iter().copied().cycle().take(cores).collect();
    chain
}

fn samples(options: &str, cores: usize, output: Output) -> Vec<Vec<Cs16>> {
    let chain = placed(options, cores);
    let (streams, _, error) = run(&chain, Schedule::of_scenario(&chain), output, None);
    assert_eq!(error, None);
    streams
}

#[test]
fn samples_depend_on_neither_placement_nor_batch_nor_output_form() {
    let scenarios = [
        "antennas=19 users=3 fft=1024 code=3/4",
        "antennas=5 users=2 fft=256",
        "antennas=6 users=2 fft=64 group=8 dither=0.3",
        "antennas=9 users=2 fft=100 dac=phase:3 antenna-power=optimal",
        "antennas=12 users=2 fft=1024 pa=rapp sigma-delta=1 precoder=zf",
        "antennas=8 users=2 fft=64 precoder=squid",
        "antennas=8 users=2 fft=64 precoder=greedy",
        "antennas=8 users=2 fft=1 precoder=msm modulation=16qam msm-block=2",
    ];
    for scenario in scenarios {
        let options = format!("{scenario} symbols=45 coherence=10");
        let expected = samples(&options, 1, Output::Cs16);
        assert_eq!(expected[0].len(), 45 * chain(&options).setup().grid.symbol_samples());
        for (cores, batch, output) in [
            (2, 1, Output::Cs16),
            (4, 3, Output::Cs16),
            (5, 4, Output::Cs16),
            (8, 2, Output::Cs16),
            (5, 7, Output::Float),
        ] {
            assert!(
                samples(&format!("{options} batch={batch}"), cores, output) == expected,
                "{scenario} on {cores} cores"
            );
        }
    }
}

#[test]
fn new_weights_start_exactly_at_their_symbol() {
    let [kept, swapped] = ["0", "5"].map(|coherence| {
        samples(&format!("antennas=4 fft=64 cp=4 symbols=8 coherence={coherence} batch=3"), 2, Output::Cs16)
    });
    let same = |symbol: usize| kept[0][symbol * 68..][..68] == swapped[0][symbol * 68..][..68];
    assert_eq!((0..8).map(same).collect::<Vec<_>>(), [true, true, true, true, true, false, false, false]);
}

#[test]
fn sixteen_bits_flip_hardly_any_sign_on_any_instruction_set() {
    for size in [
        "fft=64",
        "fft=128 modulation=bpsk",
        "fft=256 group=4",
        "fft=512 group=8",
        "fft=1024 modulation=1024qam",
        "fft=2048 group=3",
        "fft=4096",
    ] {
        let options = format!("antennas=11 users=3 symbols=40 coherence=0 {size}");
        let exact = samples(&format!("{options} weight-bits=32 transform=rustfft"), 1, Output::Cs16).concat();
        for isa in crate::simd::Isa::available() {
            let short = samples(&format!("{options} simd={}", isa.name()), 1, Output::Cs16).concat();
            let flipped = short.iter().zip(&exact).filter(|(a, b)| a != b).count();
            assert!((1..exact.len() / 200).contains(&flipped), "{size} {}: {flipped} of {}", isa.name(), exact.len());
        }
    }
}

#[test]
fn a_failing_or_panicking_thread_ends_the_run_with_its_error() {
    for cores in [1, 2, 5, 7] {
        let chain = placed("antennas=4 fft=64 symbols=1000000000 coherence=16 batch=2", cores);
        let ending = |schedule, trap| run(&chain, schedule, Output::Cs16, trap).2.unwrap().to_string();
        assert_eq!(ending(Schedule::of_scenario(&chain), Some((40, false))), "refused");
        assert!(ending(Schedule::of_scenario(&chain), Some((40, true))).ends_with("thread panicked: sprung"));
        assert_eq!(ending(Schedule::Every(16, Box::new(|| Err(failure!("no design")))), None), "no design");
        assert_eq!(ending(Schedule::Every(16, Box::new(|| panic!("lost"))), None), "the design thread panicked: lost");
    }
}

#[test]
fn the_parts_of_the_latency_add_up() {
    for cores in [1, 5] {
        let chain = placed("antennas=8 fft=256 symbols=300", cores);
        let latencies = run(&chain, Schedule::Never, Output::Cs16, None).1.latencies;
        let parts: f64 = latencies.waits.iter().chain(&latencies.works).map(Histogram::mean).sum();
        assert_eq!(latencies.end_to_end.len(), 300);
        assert!((parts / latencies.end_to_end.mean() - 1.0).abs() < 0.002);
    }
}

#[test]
fn each_late_symbol_of_a_batch_is_one_miss() {
    use std::time::{Duration, Instant};
    let (mut latencies, period) = (Latencies::new(), Duration::from_micros(100));
    let mut timing = block::Timing::new(Instant::now());
    timing.last = timing.due + Duration::from_micros(1250);
    latencies.record(&timing, 8, Duration::from_millis(1), period);
    // The batch's symbols were 1250, 1150, 1050, 950.. µs from their due times.
    assert_eq!(latencies.deadline_misses, 3);
}
