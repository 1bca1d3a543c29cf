//! The public API.

use crate::common::{Folder, assert_near};
use crate::properties::scenario;
use signbeam::{
    Cancel, ChannelState, Complex, Complex32, Error, Precoder, Samples, Scenario, Shape, Sink, TimeDomainPrecoder,
};

/// The matched filter written from outside, with a trap at a chosen symbol.
struct Matched {
    panics_after: Option<u32>,
}

impl Precoder for Matched {
    type Design = Vec<Complex32>;
    type Scratch = (Shape, u32);

    fn name(&self) -> &str {
        "outside"
    }

    fn design(&self, channel: &ChannelState) -> Result<Vec<Complex32>, Error> {
        let scale =
            (channel.shape.subcarriers as f32 / channel.response.iter().map(Complex32::norm_sqr).sum::<f32>()).sqrt();
        Ok(channel.response.iter().map(|link| link.conj() * scale).collect())
    }

    fn scratch(&self, shape: &Shape) -> (Shape, u32) {
        (*shape, 0)
    }

    fn precode(
        &self,
        weights: &Vec<Complex32>,
        (shape, calls): &mut (Shape, u32),
        symbols: &[Complex32],
        spectrum: &mut [Complex32],
    ) {
        *calls += 1;
        assert!(self.panics_after.is_none_or(|most| *calls <= most), "sprung");
        for (index, weight) in weights.iter().enumerate() {
            spectrum[index / shape.antennas / shape.users * shape.antennas + index % shape.antennas] +=
                weight * symbols[index / shape.antennas];
        }
    }
}

#[test]
fn a_precoder_from_outside_runs_in_the_same_chain() {
    let built_in = scenario("antennas=6 users=2 fft=32 subcarriers=20 precoder=mrt dac=ideal symbols=40");
    let outside = built_in.clone().with_precoder(Matched { panics_after: None });
    let symbols: Vec<Complex32> = (0..80).map(|index| Complex32::cis((index * index) as f32)).collect();
    assert!(
        outside
            .precode(&symbols)
            .unwrap()
            .iter()
            .zip(built_in.precode(&symbols).unwrap())
            .all(|(ours, theirs)| (ours - theirs).norm() < 1e-5)
    );
    let [ours, theirs] = [&outside, &built_in].map(|scenario| scenario.loopback().unwrap().number("evm_db").unwrap());
    assert!((ours - theirs).abs() < 0.2, "{ours} {theirs}");
    // One user has no interference, so the gain that is estimated on each subcarrier is exactly the closed form's.
    let alone =
        scenario("antennas=4 users=1 channel=rayleigh:8 modulation=16qam dac=ideal precoder=mrt snr=15 symbols=40");
    let errors = |scenario: &Scenario| scenario.loopback().unwrap().number("bit_errors").unwrap();
    assert!(errors(&alone) > 50.0);
    assert_eq!(errors(&alone.clone().with_precoder(Matched { panics_after: None })), errors(&alone));
    assert!(outside.sweep().unwrap().to_json().contains("\"outside\""));
}

struct NotANumber;

impl Precoder for NotANumber {
    type Design = ();
    type Scratch = ();

    fn name(&self) -> &str {
        "broken"
    }

    fn design(&self, _channel: &ChannelState) -> Result<(), Error> {
        Ok(())
    }

    fn scratch(&self, _shape: &Shape) {}

    fn precode(&self, _design: &(), _scratch: &mut (), _symbols: &[Complex32], spectrum: &mut [Complex32]) {
        spectrum[3].re = f32::NAN;
    }
}

#[test]
fn a_nan_from_an_outside_precoder_is_an_error() {
    let broken = scenario("antennas=6 users=2 fft=32 subcarriers=20 symbols=40").with_precoder(NotANumber);
    for error in [broken.loopback().err(), broken.sweep().err(), broken.precode(&[Complex32::ONE; 40]).err()] {
        assert!(error.unwrap().to_string().contains("broken returned NaN"));
    }
}

/// The same filter with a plain inverse DFT of its own, and a design that takes as long as it is told.
struct MatchedInTime;

impl TimeDomainPrecoder for MatchedInTime {
    type Design = Vec<Complex32>;
    type Scratch = Shape;

    fn name(&self) -> &str {
        "outside-in-time"
    }

    fn design(&self, channel: &ChannelState) -> Result<Vec<Complex32>, Error> {
        Matched { panics_after: None }.design(channel)
    }

    fn scratch(&self, shape: &Shape) -> Shape {
        *shape
    }

    fn precode(&self, weights: &Vec<Complex32>, shape: &mut Shape, symbols: &[Complex32], waveform: &mut [Complex32]) {
        let Shape { antennas, users, fft, .. } = *shape;
        for (index, weight) in weights.iter().enumerate() {
            let (bin, value) = (shape.bin(index / antennas / users), weight * symbols[index / antennas]);
            for (time, sample) in waveform[index % antennas * fft..][..fft].iter_mut().enumerate() {
                let turn = std::f32::consts::TAU * (bin * time % fft) as f32 / fft as f32;
                *sample += value * Complex32::from_polar((fft as f32).sqrt().recip(), turn);
            }
        }
    }
}

#[test]
fn a_time_domain_precoder_from_outside_gives_the_built_in_waveform() {
    for size in ["fft=32 subcarriers=20", "fft=21 subcarriers=21", "fft=1"] {
        for dac in ["ideal", "phase:inf"] {
            let built_in = scenario(&format!("antennas=6 users=2 precoder=mrt weight-bits=32 dac={dac} {size}"));
            let outside = built_in.clone().with_time_domain_precoder(MatchedInTime);
            let shape = outside.shape().unwrap();
            let symbols =
                Vec::from_iter((0..6 * shape.subcarriers).map(|index| Complex32::cis((index * index) as f32)));
            let (ours, theirs) = (outside.precode(&symbols).unwrap(), built_in.precode(&symbols).unwrap());
            assert_eq!(ours.len(), theirs.len());
            assert!(ours.iter().zip(&theirs).all(|(ours, theirs)| (ours - theirs).norm() < 1e-4), "{size} {dac}");
            assert!(dac == "ideal" || ours.iter().all(|sample| (sample.norm() - shape.envelope()).abs() < 1e-6));
        }
    }
}

/// Keeps the samples as a recording has them, and ends the run at a chosen symbol in a chosen way.
#[derive(Default)]
struct Keeper {
    interleaved: Vec<Complex<i16>>,
    symbols: u64,
    scale: f32,
    waits: bool,
    cancels_at: Option<(u64, Cancel)>,
    fails_at: Option<u64>,
}

impl Sink for Keeper {
    fn consume(&mut self, samples: &Samples) -> Result<(), Error> {
        assert_eq!(samples.first_symbol(), self.symbols);
        self.symbols += samples.symbols() as u64;
        self.scale = samples.scale();
        for time in 0..samples.channel(0).len() {
            self.interleaved.extend((0..samples.channels()).map(|index| samples.channel(index)[time]));
        }
        if let Some((_, cancel)) = self.cancels_at.as_ref().filter(|(symbol, _)| self.symbols >= *symbol) {
            cancel.cancel();
        }
        if self.fails_at.is_some_and(|symbol| self.symbols >= symbol) { Err(Error::Run("full".into())) } else { Ok(()) }
    }

    fn waits(&self) -> bool {
        self.waits
    }
}

#[test]
fn a_sink_gets_what_a_recording_does() {
    let folder = Folder::new();
    for (options, waits) in
        [("frames=on", false), ("emit=users coherence=1", true), ("precoder=squid frames=off", true)]
    {
        let options = format!("antennas=5 users=2 fft=64 symbols=200 {options}");
        folder.json(&format!("tx --output x --{}", options.replace(' ', " --")));
        let mut sink = Keeper { waits, ..Keeper::default() };
        let report = scenario(&options).stream(&mut sink).unwrap();
        assert!(bytemuck::cast_slice::<_, u8>(&sink.interleaved) == folder.read("x.sigmf-data"), "{options}");
        assert!(sink.symbols == 200 && !report.interrupted() && report.notes().is_empty());
        if !options.contains("emit") {
            let envelope = scenario(&options).shape().unwrap().envelope();
            assert_near((sink.scale * envelope).into(), 16384.0 * 2f64.sqrt(), 0.01);
        }
    }
}

#[test]
fn an_endless_stream_ends_on_a_cancel_or_the_sinks_error() {
    let cancel = Cancel::new();
    let endless = scenario("fft=64 batch=10 frames=off");
    let mut sink = Keeper { cancels_at: Some((50, cancel.clone())), ..Keeper::default() };
    let report = endless.clone().with_cancel(cancel).stream(&mut sink).unwrap();
    assert!(report.interrupted() && sink.symbols == 50 && report.number("symbols") == Some(50.0));
    let failed = endless.stream(&mut Keeper { fails_at: Some(50), ..Keeper::default() });
    assert_eq!(failed.unwrap_err(), Error::Run("full".into()));
}

#[test]
fn another_thread_cancels_any_run() {
    for run in [Scenario::loopback, Scenario::profile, Scenario::sweep] {
        let cancel = Cancel::new();
        let endless = scenario("fft=64 symbols=1000000000000").with_cancel(cancel.clone());
        let running = std::thread::spawn(move || run(&endless));
        std::thread::sleep(std::time::Duration::from_millis(50));
        cancel.cancel();
        assert!(running.join().unwrap().unwrap().interrupted());
        let cut_short = scenario("fft=1").with_cancel(cancel).precode(&[Complex32::ONE; 4000]);
        assert!(matches!(cut_short, Err(Error::Run(message)) if message.contains("cancelled")));
    }
}

#[test]
fn a_stage_that_panics_stops_the_run_with_its_message() {
    for placement in ["split", "stages"] {
        let broken = scenario(&format!("fft=32 symbols=1000000000 placement={placement}"))
            .with_precoder(Matched { panics_after: Some(5) });
        assert!(matches!(broken.profile(), Err(Error::Run(message)) if message.contains("sprung")));
    }
}

#[test]
fn mistakes_come_back_as_errors() {
    assert!(matches!(Scenario::new().set("antenas", 4), Err(Error::Input(_))));
    assert!(matches!(scenario("users=0").loopback(), Err(Error::Input(_))));
    assert!(matches!(scenario("fft=1").precode(&[Complex32::ONE; 5]), Err(Error::Input(_))));
    assert!(matches!(scenario("fft=1").precode(&[Complex32::new(f32::NAN, 0.0); 4]), Err(Error::Input(_))));
}

#[test]
fn the_loop_moves_distortion_from_the_users_to_wide_angles() {
    let pattern = |options: &str| {
        scenario(&format!("antennas=32 users=1 fft=256 channel=ula paths=1 separation=0 precoder=zf pa=rapp {options}"))
            .radiation(&[0.0, 5.0, 20.0])
            .unwrap()
    };
    let plain = pattern("");
    assert!(plain[0].signal > 10.0 * plain[2].signal && plain[0].distortion > 10.0 * plain[2].distortion);
    for order in [1, 2] {
        let shaped = pattern(&format!("sigma-delta={order} linear-tail={order}"));
        assert!(shaped[0].distortion < 1e-6 * shaped[0].signal && shaped[2].distortion > 100.0 * shaped[0].distortion);
    }
    // One user at broadside gets the whole array gain, and one bit keeps 2 / π of it.
    let one_bit = pattern("pa=none")[0];
    assert_near(one_bit.signal / 32.0, 2.0 / std::f64::consts::PI, 0.02);
    assert_near((one_bit.signal + one_bit.distortion) / 32.0, 1.0, 1e-3);
}
