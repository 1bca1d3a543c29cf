//! The `known` gain: what pilots without noise would show. It depends on the waveform alone, whoever made that.
//!
//! For one user, the point `s` on subcarrier `n` of symbol `t` arrives as
//!
//! ```text
//! y[t, n] = f[t] g[n] s[t, n] + distortion + noise
//! ```
//!
//! The complex gain `g` is constant over a channel. [`estimator`] fits it, unless a closed form gives the same. The complex
//! factor `f` follows each symbol that has enough subcarriers to show it, which [`equalizer`] does.

mod equalizer;
mod estimator;
mod smoother;

pub use equalizer::Equalizer;
pub use estimator::GainEstimator;
