//! The public API.

use crate::common::assert_near;
use crate::properties::scenario;
use signbeam::{ChannelState, Complex32, Error, Precoder, Scenario, Shape};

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
    assert_eq!(outside.loopback().unwrap().number("bit_errors"), built_in.loopback().unwrap().number("bit_errors"));
    assert!(outside.sweep().unwrap().to_json().contains("\"outside\""));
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
