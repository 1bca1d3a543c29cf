//! Options, checked once, into the typed values that everything after this works from.

mod channel;
mod front_end;
pub mod layers;
mod limits;
pub mod options;
mod precoder;
pub mod presets;
mod radio;
pub mod reader;
mod run;

pub use channel::FileCache;
pub use front_end::AmplifierScale;
#[cfg(feature = "soapy")]
pub use limits::{MOST_ANTENNAS, MOST_USERS};
pub use radio::RadioSettings;
#[cfg(feature = "soapy")]
pub use radio::pairs;
pub use run::{PlacementRule, RunSettings, TransformRule};

use crate::channel::ChannelSource;
use crate::error::{Result, require};
use crate::frontend::FrontEndSettings;
use crate::modem::{CODES, Coding, Modulation};
use crate::ofdm::Grid;
use crate::ofdm::frame::{FEWEST_SUBCARRIERS, FrameLayout, SMALLEST_FFT};
use crate::precode::{self, Precoder, Setup};
use crate::receive::BlindLaw;
use layers::Layers;
use reader::Reader;
use serde_json::{Map, Value};
use std::sync::Arc;

/// Bits that a codeword should have at least, so that its tail costs little.
const CODEWORD_BITS: usize = 1024;

/// Defaults differ by what the scenario is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Loopback { paced: bool },
    Profile { paced: bool },
    Tx,
    Ota,
    Rx,
    Precode,
    Sweep,
}

impl Purpose {
    /// Whether a simulated receiver follows.
    pub fn simulates(self) -> bool {
        matches!(self, Purpose::Loopback { .. } | Purpose::Sweep)
    }

    pub fn is_paced(self) -> bool {
        matches!(self, Purpose::Loopback { paced: true } | Purpose::Profile { paced: true })
    }
}

#[derive(Clone)]
pub struct PrecoderChoice {
    pub name: String,
    pub build: Arc<dyn Fn(Setup) -> Result<Precoder> + Send + Sync>,
}

#[derive(Clone)]
pub struct Settings {
    pub purpose: Purpose,
    pub setup: Setup,
    pub precoder: PrecoderChoice,
    pub front_end: FrontEndSettings,
    pub amplifier_scale: Option<AmplifierScale>,
    pub channel: ChannelSource,
    pub spacing: f64,
    pub rate: f64,
    pub noise_power: f64,
    pub estimation_error: f64,
    /// Whether the user set SQINR targets, and so wants to know if they are missed.
    pub has_targets: bool,
    pub predict: bool,
    pub blind: Option<BlindLaw>,
    /// The code, and the OFDM symbols in one codeword.
    pub code: Option<Coding>,
    pub frame: Option<FrameLayout>,
    pub emit_users: bool,
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    pub resound: u64,
    /// The carrier offset that a receiver searches up to, in subcarrier spacings.
    pub largest_offset: f64,
    pub run: RunSettings,
    pub radio: RadioSettings,
    /// Every option's resolved value.
    pub config: Map<String, Value>,
    /// Things that the user should know, which do not stop the run.
    pub notes: Vec<String>,
}

impl Settings {
    /// `custom` replaces the precoder that the options name.
    pub fn resolve(
        layers: &Layers,
        purpose: Purpose,
        custom: Option<&PrecoderChoice>,
        files: &mut FileCache,
    ) -> Result<Settings> {
        let layers = without_built_in_lists(&layers.with_radio_profile()?)?;
        let reader = &mut Reader { layers: &layers, config: Map::new() };
        let mut notes = Vec::new();
        let (sizes, channel) = channel::read(reader, files, &mut notes)?;
        let grid = sizes.grid;
        let rate = reader.number("rate", 1.0..=1e11, if grid.fft == 1 { 1e5 } else { 15e3 * grid.fft as f64 })?;
        let modulation = reader.choice_or("modulation", &Modulation::NAMES, "qpsk")?;
        let code = reader.choice("code", CODES)?;
        let (front_end, amplifier_scale) = front_end::read(reader, sizes.antennas, &channel, &mut notes)?;
        let spacing = channel::spacing(reader, &channel, front_end.loop_order)?;
        let frame = read_frame(reader, purpose, &grid, sizes.antennas)?;
        let sounded = frame.is_some() && !matches!(purpose, Purpose::Tx | Purpose::Profile { .. });
        let (precoder, setup) = precoder::read(
            reader,
            custom,
            &precoder::Context { sizes, modulation, front_end: &front_end, channel: &channel, sounded },
            &mut notes,
        )?;
        let noise_power = 10f64.powf(-reader.number("snr", -100.0..=300.0, 10.0)? / 10.0);
        let estimation_error = reader.number("estimation-error", 0.0..=1.0, 0.0)?;
        let own_law = match precoder.name.as_str() {
            "msm" => BlindLaw::Magnitude,
            "slp" => BlindLaw::InnerLevel,
            _ => BlindLaw::Power,
        };
        let gain_rules = [
            ("known", None),
            ("blind", Some(own_law)),
            ("blind-power", Some(BlindLaw::Power)),
            ("blind-magnitude", Some(BlindLaw::Magnitude)),
        ];
        let blind = reader.choice("receiver-gain", &gain_rules)?;
        let cheap = precode::linear::predict::cost(sizes.antennas, &grid, setup.dac) <= 1 << 21;
        let predict = reader.choice("predict", &[("auto", cheap), ("on", true), ("off", false)])?
            && purpose.simulates()
            && !front_end.is_driven();
        let bits_per_symbol = grid.subcarriers * modulation.bits();
        let wanted_span = code.map_or(1, |_| CODEWORD_BITS.div_ceil(bits_per_symbol));
        let run = run::read(
            reader,
            &run::Context {
                purpose,
                setup: &setup,
                precoder: &precoder.name,
                channel: &channel,
                rate,
                frame,
                wanted_span,
            },
        )?;
        let code = code.map(|factory| {
            codeword_span(
                wanted_span,
                bits_per_symbol,
                frame.map_or(run.coherence, |frame| (frame.data * frame.values()) as u64),
            )
            .map(|span| Coding { factory, span })
        });
        let spacing_hz = rate / frame.map_or(grid, |frame| frame.grid).fft as f64;
        let mut settings = Settings {
            purpose,
            has_targets: reader.given("targets").is_some(),
            emit_users: reader.choice("emit", &[("antennas", false), ("users", true)])?,
            resound: reader.count("resound", 1..=1_000_000, 1)? as u64,
            largest_offset: reader.number("max-cfo", 0.0..=64.0 * spacing_hz, 4.0 * spacing_hz)? / spacing_hz,
            radio: radio::read(reader)?,
            code: code.transpose()?,
            config: std::mem::take(&mut reader.config),
            setup,
            precoder,
            front_end,
            amplifier_scale,
            channel,
            spacing,
            rate,
            noise_power,
            estimation_error,
            predict,
            blind,
            frame,
            run,
            notes,
        };
        limits::check(&mut settings)?;
        Ok(settings)
    }

    /// The air time of one OFDM symbol.
    pub fn symbol_seconds(&self) -> f64 {
        self.setup.grid.symbol_samples() as f64 / self.rate
    }

    /// The symbols from one frame to the next; one without frames.
    pub fn frame_period(&self) -> u64 {
        self.frame.map_or(1, |frame| frame.period())
    }

    /// The channels that a radio or a recording gets.
    pub fn emitted_channels(&self) -> usize {
        if self.emit_users { self.setup.users } else { self.setup.antennas }
    }
}

/// A preset holds the lists of a sweep. A single run takes its first precoder and its middle SNR.
fn without_built_in_lists(layers: &Layers) -> Result<Layers> {
    let mut single = layers.clone();
    if let Some(snr) = layers.get("snr").filter(|snr| snr.built_in) {
        let values = reader::expand_list(snr, &snr.text)?;
        single.replace("snr", snr, &values[values.len() / 2]);
    }
    if let Some(precoder) = layers.get("precoder") {
        let list = if precoder.built_in { precoder.text.split(',').next().unwrap_or_default() } else { &precoder.text };
        require!(
            !list.contains(','),
            "{} lists several precoders; name one, or compare them with 'signbeam sweep'",
            precoder.origin
        );
        let mut parts = list.split('@');
        single.replace("precoder", precoder, parts.next().unwrap_or_default());
        for (key, value) in parts.map(|part| part.split_once('=').unwrap_or(("dac", part))) {
            let key = layers::known_key(key, &format!(" in {}", precoder.origin))?;
            // What the user gave outranks a preset's curve.
            if !precoder.built_in || layers.get(key).is_none_or(|given| given.built_in) {
                single.replace(
                    key,
                    &layers::Setting { origin: format!("{key} in {}", precoder.origin), ..precoder.clone() },
                    value,
                );
            }
        }
    }
    Ok(single)
}

fn read_frame(reader: &mut Reader, purpose: Purpose, grid: &Grid, antennas: usize) -> Result<Option<FrameLayout>> {
    let possible = grid.fft >= SMALLEST_FFT && grid.subcarriers >= FEWEST_SUBCARRIERS;
    let needed = matches!(purpose, Purpose::Ota | Purpose::Rx);
    let wanted = reader.switch("frames", needed || (purpose == Purpose::Tx && possible))?;
    let pilots = reader.count("pilots", 1..=256, 4)?;
    let data = reader.count("frame-data", 1..=65536, (2 * antennas.next_power_of_two()).max(64))?;
    require!(
        wanted || !needed,
        "the receiver finds the signal by its frames; leave --frames on, at the transmitter too"
    );
    require!(
        !wanted || purpose != Purpose::Sweep,
        "sweep does not send frames; drop --frames, and use --estimation-error for imperfect channels"
    );
    if !wanted || purpose == Purpose::Precode {
        return Ok(None);
    }
    require!(
        possible || grid.fft == 1,
        "frames need one carrier, or --fft of at least {SMALLEST_FFT} and at least {FEWEST_SUBCARRIERS} --subcarriers; raise them"
    );
    Ok(Some(FrameLayout::new(grid, antennas, pilots, data)))
}

/// Codewords must not cross the end of an `interval` of symbols, so their span divides it. Zero means no such end.
fn codeword_span(wanted: usize, bits_per_symbol: usize, interval: u64) -> Result<usize> {
    let longest = (wanted * 64).min(if interval == 0 { usize::MAX } else { interval as usize });
    let span =
        (wanted..=longest).chain((1..wanted).rev()).find(|&span| interval.is_multiple_of(span as u64)).unwrap_or(1);
    require!(
        span * bits_per_symbol >= 32,
        "--code needs at least 32 bits in a codeword, and {interval} symbols between channels or frames leave {}; use a multiple of {wanted}",
        span * bits_per_symbol
    );
    Ok(span)
}
