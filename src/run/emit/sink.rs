//! Where samples leave the program: a radio, a recording, or a sink of the user's.

use crate::base::error::Error;
use crate::frontend::cs16::Cs16Streams;
use crate::pipeline::Ticket;
use num_complex::Complex;

/// Takes the samples that a radio would get. Give it to [`Scenario::stream`](crate::Scenario::stream).
pub trait Sink: Send {
    /// Takes the next samples. They come in order and without gaps. An error ends the run.
    ///
    /// It runs on the hot path, so it should not allocate, lock or print, unless it [waits](Sink::waits) anyway.
    fn consume(&mut self, samples: &Samples) -> Result<(), Error>;

    /// Whether it may wait for something outside, such as a device. It then gets a thread of its own.
    fn waits(&self) -> bool {
        false
    }

    /// Runs once when the stages are ready, just before the first samples.
    fn start(&mut self) -> Result<(), Error> {
        Ok(())
    }
}

/// Some whole OFDM symbols of every channel, each with its prefix first, as 16-bit I and Q.
pub struct Samples<'a> {
    pub(crate) ticket: &'a Ticket,
    pub(super) streams: &'a Cs16Streams,
    pub(super) channels: usize,
    pub(super) scale: f32,
}

impl<'a> Samples<'a> {
    /// The antennas, or with `emit = users` the users.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// One channel's samples. All channels have the same number.
    ///
    /// # Panics
    ///
    /// If `index` is not below [`Samples::channels`].
    pub fn channel(&self, index: usize) -> &'a [Complex<i16>] {
        assert!(index < self.channels, "there is no channel {index} among {}", self.channels);
        self.streams.channel(index, self.ticket.count)
    }

    /// The number of the first of these OFDM symbols, counted from the start of the run.
    pub fn first_symbol(&self) -> u64 {
        self.ticket.first
    }

    /// How many OFDM symbols these are.
    pub fn symbols(&self) -> usize {
        self.ticket.count
    }

    /// The integer that stands for an amplitude of one in the signal conventions. It is the same throughout a run.
    pub fn scale(&self) -> f32 {
        self.scale
    }
}
