//! The public items of this release, used as a program could use them. `library.rs` runs the traits.

use signbeam::{AnglePower, ChannelState, Complex32, Error, Report, Scenario, Shape};
use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;

fn is_shareable<T: Send + Sync + Clone + Debug + 'static>() {}
fn is_plain<T: Copy + PartialEq + Debug>() {}
fn is_printable<T: Display + UnwindSafe + RefUnwindSafe>() {}
fn is_error<T: std::error::Error + Eq>() {}

fn read(channel: &ChannelState) -> (Shape, Vec<Complex32>, f64, String) {
    (channel.shape, channel.response.clone(), channel.noise_power, format!("{channel:?}"))
}

#[test]
fn the_api_still_serves() -> Result<(), Error> {
    let _: fn(Scenario, signbeam::Cancel) -> Scenario = Scenario::with_cancel;
    let _: fn(&Scenario, &mut dyn signbeam::Sink) -> _ = |scenario, sink| scenario.stream(sink);
    let _: fn(&signbeam::Samples) -> signbeam::Complex<i16> = |samples| samples.channel(samples.channels() - 1)[0];
    let _: fn() -> ExitCode = signbeam::run_program;
    let _: fn(&ChannelState) -> _ = read;
    is_shareable::<(Scenario, Report, Error, Shape, AnglePower)>();
    is_plain::<(Shape, AnglePower)>();
    is_printable::<Report>();
    is_error::<Error>();
    assert_ne!(Error::Input(String::new()), Error::Run(String::new()));

    let scenario = Scenario::default().with_preset("lab")?.with_file("tests/data/formats/scenario-1.toml")?;
    let Shape { antennas, users, fft, subcarriers, prefix, .. } = scenario.shape()?;
    for report in [scenario.loopback()?, scenario.profile()?, scenario.sweep()?] {
        assert_eq!(report.number("symbols"), Some(64.0));
        assert!(report.to_json().starts_with('{'));
    }
    let waveform = scenario.precode(&vec![Complex32::ONE; subcarriers * users])?;
    assert_eq!(waveform.len(), antennas * (prefix + fft));
    let AnglePower { degrees, signal, distortion, .. } = Scenario::new().set("users", 1)?.radiation(&[10.0])?[0];
    assert!(degrees == 10.0 && signal > 0.0 && distortion > 0.0);
    Ok(())
}
