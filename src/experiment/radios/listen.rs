//! The threads that listen: one reads, and another records and decodes, so that a slow step of the decoder does not
//! overflow the radio.

use super::Reception;
use super::open::Readers;
use crate::error::Result;
use crate::pipeline::{Control, Flag};
use crate::radio::{Chunk, Reader};
use crate::receive::Remaining;
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use std::time::{Duration, Instant};

/// After the transmitter has ended, the reader goes on for this long, because the received signal lags.
const TAIL_NS: i64 = 50_000_000;

/// The same in wall time, for a driver that gives no stamps.
const UNSTAMPED_TAIL: Duration = Duration::from_secs(1);

const NAP: Duration = Duration::from_micros(500);

/// Runs `work` while the readers' threads listen. Their errors go to `control`.
pub fn listening<T>(
    readers: Readers,
    reception: Option<&mut Reception>,
    control: &Control,
    work: impl FnOnce() -> T,
) -> T {
    let ended = &Flag::default();
    std::thread::scope(|scope| {
        if let Some(mut reader) = readers.clock {
            control.spawn(scope, "clock", move || read_and_drop(&mut reader, ended));
        }
        if let Some((reader, reception)) = readers.users.zip(reception) {
            let count = reader.chunks_to_buffer();
            let (full, chunks) = crossbeam_channel::bounded(count);
            let (recycle, empty) = crossbeam_channel::bounded(count);
            for _ in 0..count {
                pass_on(&recycle, reader.chunk());
            }
            control.spawn(scope, "read", move || read(reader, &empty, &full, ended, control));
            control.spawn(scope, "decode", move || decode(reception, &chunks, &recycle));
        }
        ended.raise_after(work)
    })
}

/// Each queue has room for all chunks, so this loses one only when the other thread has gone.
fn pass_on(queue: &Sender<Chunk>, chunk: Chunk) {
    let _ = queue.try_send(chunk);
}

/// Keeps a radio's clock running until the work has `ended`.
fn read_and_drop(reader: &mut Reader, ended: &Flag) -> Result<()> {
    let mut chunk = reader.chunk();
    while !ended.is_raised() {
        reader.fill(&mut chunk)?;
    }
    Ok(())
}

/// Fills chunks until the work has `ended`, and for the tail after that.
fn read(
    mut reader: Reader,
    empty: &Receiver<Chunk>,
    full: &Sender<Chunk>,
    ended: &Flag,
    control: &Control,
) -> Result<()> {
    let mut tail: Option<(i64, Instant)> = None;
    loop {
        if tail.is_none() && ended.is_raised() {
            if control.error().is_some() {
                return Ok(());
            }
            tail = Some((reader.time()? + TAIL_NS, Instant::now()));
        }
        if let Some((end, since)) = tail
            && reader.reached().map_or(since.elapsed() > UNSTAMPED_TAIL, |reached| reached >= end)
        {
            return Ok(());
        }
        match empty.try_recv() {
            Ok(mut chunk) => {
                reader.fill(&mut chunk)?;
                pass_on(full, chunk);
            }
            Err(TryRecvError::Empty) => std::thread::sleep(NAP),
            // The decoder has failed. Reading goes on, because the transmitter may need the clock to end its burst.
            Err(TryRecvError::Disconnected) => return read_and_drop(&mut reader, ended),
        }
    }
}

fn decode(reception: &mut Reception, chunks: &Receiver<Chunk>, recycle: &Sender<Chunk>) -> Result<()> {
    loop {
        match chunks.try_recv() {
            Ok(chunk) => {
                reception.take(&chunk)?;
                pass_on(recycle, chunk);
            }
            Err(TryRecvError::Empty) => std::thread::sleep(NAP),
            Err(TryRecvError::Disconnected) => break,
        }
    }
    reception.listener.receiver.advance(Remaining::AfterThisFrame);
    Ok(())
}
