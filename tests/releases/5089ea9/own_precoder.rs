//! Adds a precoder from outside the crate, and compares it with a built-in one:
//! `cargo run --release --example own_precoder`

use signbeam::{ChannelState, Complex32, Error, Precoder, Scenario, Shape};

/// Equal-gain transmission: every antenna undoes only the phase of its link to each user.
struct EqualGain;

struct Weights {
    shape: Shape,
    /// Axes: subcarrier, user, antenna.
    values: Vec<Complex32>,
}

impl Precoder for EqualGain {
    type Design = Weights;
    type Scratch = ();

    fn name(&self) -> &str {
        "equal-gain"
    }

    fn design(&self, channel: &ChannelState) -> Result<Weights, Error> {
        let amplitude = ((channel.shape.antennas * channel.shape.users) as f32).sqrt().recip();
        let values = channel.response.iter().map(|link| Complex32::from_polar(amplitude, -link.arg())).collect();
        Ok(Weights { shape: channel.shape, values })
    }

    fn scratch(&self, _shape: &Shape) {}

    fn precode(&self, weights: &Weights, _scratch: &mut (), symbols: &[Complex32], spectrum: &mut [Complex32]) {
        let Shape { antennas, users, .. } = weights.shape;
        for (index, (symbol, beam)) in symbols.iter().zip(weights.values.chunks(antennas)).enumerate() {
            for (sum, weight) in spectrum[index / users * antennas..].iter_mut().zip(beam) {
                *sum += weight * symbol;
            }
        }
    }
}

fn main() -> Result<(), Error> {
    let scenario = Scenario::new().set("antennas", 64)?.set("users", 4)?.set("symbols", 200)?;
    let ours = scenario.clone().with_precoder(EqualGain).loopback()?;
    let matched = scenario.set("precoder", "mrt")?.loopback()?;
    for (name, report) in [("equal-gain", ours), ("mrt", matched)] {
        println!("{name}: BER {:.2e}", report.number("ber").unwrap_or(f64::NAN));
    }
    Ok(())
}
