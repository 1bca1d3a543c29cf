//! Puts users on radios of their own on one scale, as if their receivers had one gain and one noise power.

/// This share of a user's signal counts as noise. A strong signal's own flaws, such as phase noise, look like noise
/// too. And where a DAC's distortion sets the errors, a quiet receiver is no reason to give its user less power.
const FLAWS: f64 = 0.02;

/// Levels within the first factor of each other are left alone, and those beyond the second are made equal.
const SPREADS: [f64; 2] = [1.5, 3.0];

/// Powers on a subcarrier, in the receiver's units. The signal has no array gain.
#[derive(Clone, Copy)]
pub struct Level {
    pub signal: f64,
    pub noise: f64,
}

fn spread(values: impl Iterator<Item = f64> + Clone) -> f64 {
    values.clone().fold(0.0, f64::max) / values.fold(f64::MAX, f64::min).max(1e-60)
}

/// What to multiply each user's powers by.
pub fn scales(levels: &[Level]) -> Vec<f64> {
    let floors = levels.iter().map(|level| (level.noise + FLAWS * level.signal).max(1e-60));
    // With equal noise the gains are equal, and signals that differ do so on the air.
    let apart = spread(floors.clone()).min(spread(levels.iter().map(|level| level.noise)));
    let share = ((apart / SPREADS[0]).ln() / (SPREADS[1] / SPREADS[0]).ln()).clamp(0.0, 1.0);
    let mean = floors.clone().sum::<f64>() / levels.len() as f64;
    floors.map(|floor| (mean / floor).powf(share)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::decibels;

    /// By how many dB the second user is raised against the first.
    fn raised(levels_db: [(f64, f64); 2]) -> f64 {
        let power = |db: f64| 10f64.powf(db / 10.0);
        let scales = scales(&levels_db.map(|(signal, noise)| Level { signal: power(signal), noise: power(noise) }));
        decibels(scales[1] / scales[0])
    }

    #[test]
    fn a_receivers_gain_is_taken_out_and_a_path_loss_or_a_quiet_receiver_is_not() {
        for snr in [0.0, 20.0, 50.0] {
            assert!((raised([(0.0, -snr), (-25.0, -25.0 - snr)]) - 25.0).abs() < 1e-9);
            assert_eq!(raised([(0.0, -snr), (-10.0, -snr)]), 0.0);
        }
        assert_eq!(raised([(0.0, -45.0), (0.0, -22.0)]), 0.0);
        // Where noise sets the errors, a noisy receiver is a weak user.
        assert!((raised([(0.0, -5.0), (0.0, 5.0)]) + 10.0).abs() < 0.3);
    }
}
