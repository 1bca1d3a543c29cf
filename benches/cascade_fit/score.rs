//! A smooth stand-in for a trial's BER.

use crate::trial::Trial;
use signbeam::Complex32;
use signbeam::internals::Rule;

/// The share of each value's error that counts as it is. The rest counts as noise, which smooths the few values out.
const OWN_SHARE: f32 = 0.6;

/// Lower error rates are worth nothing more.
const FLOOR: f32 = 1e-7;

/// Within a few per cent of the Gaussian tail.
fn tail(distance: f32) -> f32 {
    let size = distance.abs().min(10.0);
    let beyond = (-0.5 * size * size).exp() / (1.253 * size + (1.571 * size * size + 4.0).sqrt());
    if distance < 0.0 { 1.0 - beyond } else { beyond }
}

/// The expected count of wrong decisions on values that share one gain.
fn wrong_parts(trial: &Trial, sent: &[Complex32], received: &[Complex32], outermost: f32) -> f32 {
    let overlap: f32 = sent.iter().zip(received).map(|(sent, received)| (received * sent.conj()).re).sum();
    let gain = (overlap / sent.iter().map(Complex32::norm_sqr).sum::<f32>()).max(1e-6);
    let errors = || sent.iter().zip(received).map(|(sent, received)| (sent, received / gain - sent));
    let error_power = errors().map(|(_, error)| error.norm_sqr()).sum::<f32>() / sent.len() as f32;
    let deviation = (0.5 * (trial.noise_power / (gain * gain) + (1.0 - OWN_SHARE) * error_power)).sqrt();
    let wrong = |(part, error): (f32, f32)| {
        let outward = OWN_SHARE.sqrt() * error * part.signum();
        let beyond = if part.abs() < outermost { tail((trial.unit - outward) / deviation) } else { 0.0 };
        beyond + tail((trial.unit + outward) / deviation)
    };
    errors().flat_map(|(sent, error)| [(sent.re, error.re), (sent.im, error.im)]).map(wrong).sum()
}

/// In dB. At low error rates it falls about as the SINR rises.
pub fn loss(trial: &Trial, cascade: Option<(usize, Rule)>) -> f32 {
    let received = trial.received(cascade).expect("the cases are valid");
    let outermost = trial.sent.iter().flatten().map(|value| value.re.abs()).fold(0.0, f32::max) - trial.unit;
    let mut wrong = 0.0;
    for (sent, received) in trial.sent.iter().zip(&received) {
        for (sent, received) in sent.chunks(trial.values_per_gain).zip(received.chunks(trial.values_per_gain)) {
            wrong += wrong_parts(trial, sent, received, outermost);
        }
    }
    let rate = wrong / (2 * trial.sent.len() * trial.sent[0].len()) as f32;
    -10.0 * (0.5 - (rate + FLOOR).min(1.0).ln()).log10()
}
