//! A timed transmit stream that recovers from faults and always ends silent.

use super::device::arguments;
use super::{Counters, PATIENCE, Radio, Timebase, count};
use crate::error::{Result, failure};
use crate::frontend::cs16::Cs16;
use crate::radio::{MOST_TRANSMIT_CHANNELS, RadioSettings};
use soapysdr::{ErrorCode, TxStream};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const WRITE_TIMEOUT_US: i64 = 20_000;

/// This many timeouts in a row are a stall, not just a full queue.
const TIMEOUTS_IN_A_STALL: u32 = 10;

/// An empty end of burst is ignored by one driver and hangs another.
const CLOSING_ZEROS: usize = 32;

const LONGEST_WRITE: usize = 1 << 16;

/// Sample counts on the radio's clock.
struct Burst {
    start: i64,
    /// The next sample to write, and the one at which the clock was last read.
    next: i64,
    checked: i64,
    /// Whether the clock has reached the start. Until then, events belong to the time before this burst.
    playing: bool,
}

/// Dropping it ends the burst, waits until that has played, lowers the gain and closes the stream.
pub struct Transmitter<'a> {
    radio: &'a Radio,
    stream: TxStream<Cs16>,
    counters: &'a Counters,
    timebase: Timebase,
    lead: i64,
    channels: usize,
    /// For the end of a burst, and for channels that are open but not in use.
    zeros: Vec<Cs16>,
    burst: Option<Burst>,
    /// Where the last burst ended.
    ended_at: Option<i64>,
    /// The underflow and the late packet of the present fault: a driver reports one per channel or packet.
    reported: [bool; 2],
    /// Writes in a row that timed out. A stall can outlast the burst that it began in.
    timeouts: u32,
}

impl<'a> Transmitter<'a> {
    /// `rate` is the one that the radio read back.
    pub fn new(
        radio: &'a Radio,
        channels: usize,
        rate: f64,
        settings: &RadioSettings,
        counters: &'a Counters,
    ) -> Result<Transmitter<'a>> {
        let indices: Vec<usize> = (0..channels).collect();
        let stream = radio
            .device
            .tx_stream_args(&indices, arguments(&settings.stream_args))
            .map_err(|error| radio.failed("opening the transmit stream", &error))?;
        let lead = (settings.lead_seconds * rate).ceil() as i64;
        counters.least_lead_us.store(i64::MAX, Ordering::Relaxed);
        Ok(Transmitter {
            radio,
            stream,
            counters,
            timebase: Timebase::new(rate),
            lead,
            channels,
            zeros: vec![Cs16::ZERO; LONGEST_WRITE],
            burst: None,
            ended_at: None,
            reported: [false; 2],
            timeouts: 0,
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        self.stream.activate(None).map_err(|error| self.radio.failed("starting to transmit", &error))
    }

    /// Waits until the clock runs, which on some radios takes the first received samples.
    pub fn wait_for_clock(&self) -> Result<()> {
        let first = self.radio.time()?;
        self.wait_until(self.timebase.ticks(first) + 1).map(drop)
    }

    fn now(&self) -> Result<i64> {
        Ok(self.timebase.ticks(self.radio.time()?))
    }

    /// Returns the time once it is at least `tick`.
    fn wait_until(&self, tick: i64) -> Result<i64> {
        let (mut now, mut moved) = (self.now()?, Instant::now());
        while now < tick {
            std::thread::sleep(
                Duration::from_nanos(self.timebase.nanoseconds(tick - now) as u64).min(Duration::from_millis(1)),
            );
            let before = std::mem::replace(&mut now, self.now()?);
            if now != before {
                moved = Instant::now();
            } else if moved.elapsed() > PATIENCE {
                return Err(failure!("the clock of {} stands still; it may be unplugged", self.radio.name));
            }
        }
        Ok(now)
    }

    /// Sends `length` samples of each channel; `None` stands for silence. Without a burst it starts one, a lead ahead.
    /// Returns false if a fault ended the burst. The next call should then begin a frame.
    pub fn send<'s>(&mut self, length: usize, channel: impl Fn(usize) -> Option<&'s [Cs16]>) -> Result<bool> {
        if self.burst.is_none() {
            let start = (self.now()? + self.lead).max(self.ended_at.unwrap_or(0) + CLOSING_ZEROS as i64);
            self.burst = Some(Burst { start, next: start, checked: start, playing: false });
        }
        let (mut sent, mut progressed) = (0, Instant::now());
        while sent < length {
            // Short writes keep the checks of the lead frequent.
            let piece = (length - sent).min(LONGEST_WRITE).min(self.lead as usize / 4 + 1);
            let accepted = self.write(piece, false, |index| channel(index).map(|samples| &samples[sent..]))?;
            if let Some(0) = accepted {
                self.give_up_after(progressed)?;
            } else {
                (sent, progressed) = (sent + accepted.unwrap_or(0), Instant::now());
            }
            let on_time = self.keep_lead(self.timeouts > 0)?;
            if !(self.drain_status()? && on_time && accepted.is_some()) {
                // A stall can use up the lead before it has lasted long enough to be counted.
                if (3..TIMEOUTS_IN_A_STALL).contains(&self.timeouts) {
                    self.timeouts = TIMEOUTS_IN_A_STALL;
                    count(&self.counters.stalls);
                }
                count(&self.counters.restarts);
                return self.end_burst().map(|()| false);
            }
        }
        Ok(true)
    }

    fn give_up_after(&self, progressed: Instant) -> Result<()> {
        match progressed.elapsed() > PATIENCE {
            true => Err(failure!(
                "{} has taken no samples for {} seconds; it may be unplugged or out of reach",
                self.radio.name,
                PATIENCE.as_secs()
            )),
            false => Ok(()),
        }
    }

    /// One stamped write. Returns the samples taken, zero for a timeout, or `None` if the driver found it too late.
    fn write<'s>(
        &mut self,
        length: usize,
        ends_burst: bool,
        channel: impl Fn(usize) -> Option<&'s [Cs16]>,
    ) -> Result<Option<usize>> {
        let Some(burst) = &mut self.burst else { return Ok(None) };
        let mut buffers: [&[Cs16]; MOST_TRANSMIT_CHANNELS] = [&[]; MOST_TRANSMIT_CHANNELS];
        for (index, buffer) in buffers[..self.channels].iter_mut().enumerate() {
            *buffer = channel(index).map_or(&self.zeros[..length], |samples| &samples[..length]);
        }
        match self.stream.write(
            &buffers[..self.channels],
            Some(self.timebase.nanoseconds(burst.next)),
            ends_burst,
            WRITE_TIMEOUT_US,
        ) {
            Ok(accepted @ 1..) => {
                burst.next += accepted.min(length) as i64;
                self.timeouts = 0;
                Ok(Some(accepted.min(length)))
            }
            Ok(0) | Err(soapysdr::Error { code: ErrorCode::Timeout, .. }) => {
                self.timeouts += 1;
                self.counters.stalls.fetch_add(u64::from(self.timeouts == TIMEOUTS_IN_A_STALL), Ordering::Relaxed);
                Ok(Some(0))
            }
            Err(error) if matches!(error.code, ErrorCode::Underflow | ErrorCode::TimeError) => {
                self.report(error.code);
                Ok(None)
            }
            Err(error) => Err(self.radio.failed("sending", &error)),
        }
    }

    /// Reads the clock now and then, and waits while the queue is further ahead than the lead.
    /// Returns false if the queue has run dry.
    fn keep_lead(&mut self, urgent: bool) -> Result<bool> {
        let Some(&Burst { start, next, playing, .. }) =
            self.burst.as_ref().filter(|burst| urgent || burst.next - burst.checked >= self.lead / 16)
        else {
            return Ok(true);
        };
        let now = self.wait_until(next - self.lead)?;
        if !playing && now >= start {
            // Whatever is still queued up dates from before this burst.
            self.drain_status()?;
            self.reported = [false; 2];
        }
        self.burst = Some(Burst { start, next, checked: next, playing: now >= start });
        let lead_us = self.timebase.nanoseconds(next - now) / 1000;
        self.counters.lead_us.store(lead_us, Ordering::Relaxed);
        self.counters.least_lead_us.fetch_min(lead_us, Ordering::Relaxed);
        if next < now && !self.reported.contains(&true) {
            // Not every driver notices a short underflow.
            self.report(ErrorCode::Underflow);
        }
        Ok(next >= now)
    }

    fn report(&mut self, code: ErrorCode) {
        let (kind, counter) =
            if code == ErrorCode::Underflow { (0, &self.counters.underflows) } else { (1, &self.counters.late) };
        if !std::mem::replace(&mut self.reported[kind], true) {
            count(counter);
        }
    }

    /// Returns false if the driver reports a fault of the present burst.
    fn drain_status(&mut self) -> Result<bool> {
        let mut intact = true;
        // The bound is for a driver that repeats an event for as long as it is asked.
        for _ in 0..4 * self.channels + 64 {
            if self.counters.status_unknown.load(Ordering::Relaxed) {
                break;
            }
            let mut stamp = 0;
            let Err(error) = self.stream.read_status(&mut 0, &mut 0, &mut stamp, 0) else { continue };
            let is_current =
                self.burst.as_ref().is_some_and(|burst| burst.playing || self.timebase.ticks(stamp) >= burst.start);
            match error.code {
                ErrorCode::Timeout => break,
                ErrorCode::NotSupported => self.counters.status_unknown.store(true, Ordering::Relaxed),
                // A LimeSDR reports underflows while it idles before a burst.
                ErrorCode::Underflow if !is_current => {}
                ErrorCode::Underflow | ErrorCode::TimeError => {
                    // The first late packet ever is a fault whenever it shows; later ones may trail an old fault.
                    let is_fault = is_current || self.ended_at.is_none();
                    if is_fault && intact && is_current {
                        self.reported = [false; 2];
                    }
                    self.report(error.code);
                    intact &= !is_fault;
                }
                // UHD reports lost packets this way. The burst has a hole, so it starts again.
                ErrorCode::Corruption => intact = false,
                _ => return Err(self.radio.failed("sending", &error)),
            }
        }
        Ok(intact)
    }

    fn end_burst(&mut self) -> Result<()> {
        let (mut remaining, started) = (CLOSING_ZEROS, Instant::now());
        while remaining > 0 && self.burst.is_some() {
            // A late end of burst would be dropped like any late packet.
            let now = self.now()?;
            self.burst.iter_mut().filter(|burst| burst.next <= now).for_each(|burst| burst.next = now + self.lead / 4);
            remaining -= self.write(remaining, true, |_| None)?.unwrap_or(0);
            self.give_up_after(started).inspect_err(|_| self.burst = None)?;
        }
        self.ended_at = self.burst.take().map(|burst| burst.next).or(self.ended_at);
        Ok(())
    }

    /// Ends the burst and waits until it has played.
    pub fn finish(&mut self) -> Result<()> {
        if self.burst.is_some() {
            self.keep_lead(true)?;
            self.drain_status()?;
        }
        self.end_burst()?;
        self.ended_at.take().map_or(Ok(()), |end| self.wait_until(end).map(drop))
    }
}

impl Drop for Transmitter<'_> {
    fn drop(&mut self) {
        // After a failure each step is still tried; its own error would add nothing to the first.
        let _ = self.end_burst();
        let _ = self.finish();
        self.radio.lower_gain();
    }
}
