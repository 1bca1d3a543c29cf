//! The receive side of a radio run: one thread reads, and another records and decodes, so that a slow step of the
//! decoder does not overflow the radio.

use super::Monitor;
use super::radio_link::Readers;
use super::receive::Listener;
use crate::error::{Result, failure};
use crate::frontend::cs16::{Cs16, FULL_SCALE};
use crate::io::sigmf::Recorder;
use crate::pipeline::{Chain, Control};
use crate::radio::{Chunk, Counters, Reader};
use crate::receive::{Remaining, Sounding};
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use num_complex::Complex32;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// With no whole frame for this long on top of a few frames' time, the run ends.
const SIGNAL_TIMEOUT_SECONDS: f64 = 3.0;

/// After the transmitter has ended, the reader goes on for this long, because the received signal lags.
const TAIL_NS: i64 = 50_000_000;

/// A recording keeps its timing across a gap by zeros, up to this many.
const LONGEST_FILLED_GAP: u64 = 1 << 22;

const NAP: Duration = Duration::from_micros(500);

/// The way of soundings to the design thread, in a buffer that comes back when it wants the next.
pub struct Feedback {
    pub empty: Receiver<Box<Sounding>>,
    pub full: Sender<Box<Sounding>>,
    pub next_frame: u64,
}

pub struct Decoder<'a> {
    pub chain: &'a Chain,
    pub listener: Listener,
    pub recorder: Option<Recorder>,
    pub feedback: Option<Feedback>,
    pub counters: &'a Counters,
    pub monitor: &'a Monitor,
}

impl Decoder<'_> {
    fn take(&mut self, chunk: &Chunk, range: Range<usize>) -> Result<()> {
        let sample = |user: usize, index: usize| chunk.channels[user][range.start + index];
        self.listener.push(range.len(), |user, index| {
            Complex32::new(sample(user, index).re.into(), sample(user, index).im.into()) / FULL_SCALE
        });
        self.recorder
            .iter_mut()
            .try_for_each(|recorder| recorder.write(range.len(), |user| &chunk.channels[user][range.clone()]))
    }

    fn decode(&mut self, chunk: &Chunk) -> Result<()> {
        let before_gap = chunk.gap.map_or(chunk.length, |(index, _)| index);
        self.take(chunk, 0..before_gap)?;
        if let Some((_, missing)) = chunk.gap {
            self.listener.receiver.advance(Remaining::AfterThisFrame);
            self.listener.receiver.restart();
            const ZEROS: [Cs16; 1024] = [Cs16::ZERO; 1024];
            for (recorder, missing) in
                self.recorder.iter_mut().map(|recorder| (recorder, missing.min(LONGEST_FILLED_GAP) as usize))
            {
                (0..missing)
                    .step_by(ZEROS.len())
                    .try_for_each(|done| recorder.write(ZEROS.len().min(missing - done), |_| &ZEROS))?;
            }
            self.take(chunk, before_gap..chunk.length)?;
        }
        self.share_results();
        let (receiver, rate) = (&self.listener.receiver, self.chain.settings.rate);
        if receiver.log.samples_unheard as f64 > SIGNAL_TIMEOUT_SECONDS * rate + 4.0 * receiver.frame_samples() as f64 {
            let when = if receiver.log.sounded == 0 { "was found in" } else { "for" };
            return Err(failure!(
                "no signal {when} {SIGNAL_TIMEOUT_SECONDS} seconds; check the cables, --freq, --gain, --rx-gain and --max-cfo"
            ));
        }
        Ok(())
    }

    fn share_results(&mut self) {
        let receiver = &self.listener.receiver;
        if let (Some(feedback), Some(sounding)) = (&mut self.feedback, receiver.sounding())
            && sounding.frame >= feedback.next_frame
            && let Ok(mut buffer) = feedback.empty.try_recv()
        {
            buffer.copy_from(sounding);
            feedback.next_frame = sounding.frame + self.chain.settings.resound;
            // The design thread has gone only if the run is ending.
            let _ = feedback.full.try_send(buffer);
        }
        self.monitor.show(&receiver.meter.checker, |snapshot| {
            let faults = [&self.counters.underflows, &self.counters.late, &self.counters.overflows]
                .map(|counter| counter.load(Ordering::Relaxed));
            snapshot.frames = Some((receiver.log.decoded, receiver.log.lost));
            snapshot.radio = Some((self.counters.lead_us.load(Ordering::Relaxed) as f64 / 1e3, faults));
        });
    }

    fn run(&mut self, chunks: &Receiver<Chunk>, recycle: &Sender<Chunk>) -> Result<()> {
        loop {
            match chunks.try_recv() {
                Ok(chunk) => self.decode(&chunk).map(|()| drop(recycle.try_send(chunk)))?,
                Err(TryRecvError::Empty) => std::thread::sleep(NAP),
                Err(TryRecvError::Disconnected) => break,
            }
        }
        self.listener.receiver.advance(Remaining::AfterThisFrame);
        Ok(())
    }
}

/// Reads until `ending` and the tail after it. Without a decoder on the other side, chunks are dropped.
fn read(
    mut reader: Reader,
    mut queues: Option<(Sender<Chunk>, Receiver<Chunk>)>,
    ending: &AtomicBool,
    control: &Control,
) -> Result<()> {
    let (mut spare, mut end): (Chunk, Option<(i64, Instant)>) = (reader.chunk(), None);
    loop {
        if end.is_none() && ending.load(Ordering::Acquire) {
            if queues.is_none() || control.error().is_some() {
                return Ok(());
            }
            end = Some((reader.time()? + TAIL_NS, Instant::now()));
        }
        // The wall-time bound is for a driver that gives no stamps.
        if end.is_some_and(|(end, since)| {
            reader.reached().map_or(since.elapsed() > Duration::from_secs(1), |reached| reached >= end)
        }) {
            return Ok(());
        }
        match queues.as_ref().map(|(full, empty)| (full, empty.try_recv())) {
            None => reader.fill(&mut spare)?,
            Some((full, Ok(mut chunk))) => reader.fill(&mut chunk).map(|()| drop(full.try_send(chunk)))?,
            Some((_, Err(TryRecvError::Empty))) => std::thread::sleep(NAP),
            // The decoder has failed. Reading goes on, because the transmitter may need the clock to end its burst.
            Some((_, Err(TryRecvError::Disconnected))) => queues = None,
        }
        if queues.is_none() && end.is_some() {
            return Ok(());
        }
    }
}

/// Runs `work` while the readers' threads listen. Their errors go to `control`.
pub fn listening<T>(readers: Readers, decoder: Option<&mut Decoder>, control: &Control, work: impl FnOnce() -> T) -> T {
    struct EndOnDrop<'a>(&'a AtomicBool);
    impl Drop for EndOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Release);
        }
    }
    let ending = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _end = EndOnDrop(ending);
        if let Some(reader) = readers.clock {
            control.spawn(scope, "clock", move || read(reader, None, ending, control));
        }
        if let Some((reader, decoder)) = readers.users.zip(decoder) {
            let count = reader.chunks_to_buffer();
            let ((full, chunks), (recycle, empty)) =
                (crossbeam_channel::bounded(count), crossbeam_channel::bounded(count));
            (0..count).for_each(|_| drop(recycle.try_send(reader.chunk())));
            control.spawn(scope, "read", move || read(reader, Some((full, empty)), ending, control));
            control.spawn(scope, "decode", move || decoder.run(&chunks, &recycle));
        }
        work()
    })
}
