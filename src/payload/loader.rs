//! Makes each codeword's packets from the inlets, in order, just before its first ticket. It runs on the hot path.

use super::inlet::{Inlet, Origin};
use super::packet::{self, Format, Header, LENGTH_BYTES, Position};
use super::store::Store;
use crate::base::error::{Error, Result};
use crate::modem::Source;
use crate::pipeline::DataLoader;
use std::sync::{Arc, OnceLock};

/// The fewest packets that are sent to tell where the streams ended.
const FEWEST_AFTER_THE_END: u64 = 4;

/// One inlet, and its next packet.
struct Stream {
    inlet: Inlet,
    /// Whether a packet waits until it is full. Otherwise it takes what there is.
    waits: bool,
    header: Header,
    packet: Vec<u8>,
    /// The bytes of a datagram that did not fit the last packet.
    rest_of_datagram: usize,
}

impl Stream {
    fn is_ready(&mut self) -> Result<bool> {
        Ok(self.inlet.has_ended()?
            || !self.waits
            || self.inlet.queue.slots() >= packet::body_mut(&mut self.packet).len())
    }

    fn advance(&mut self) -> Result<()> {
        let has_ended = self.inlet.has_ended()?;
        self.header = Header { start: self.header.end(), first_datagram: None, ..self.header };
        self.header.length = match self.header.has_datagrams {
            true => self.take_datagrams(),
            false => self.inlet.queue.pop_partial_slice(packet::body_mut(&mut self.packet)).0.len(),
        };
        self.header.is_after_the_end = has_ended && self.header.length == 0;
        self.header.write(&mut self.packet);
        Ok(())
    }

    /// A datagram's length is never split between packets.
    fn take_datagrams(&mut self) -> usize {
        let (body, queue) = (packet::body_mut(&mut self.packet), &mut self.inlet.queue);
        let mut filled = 0;
        loop {
            let end = body.len().min(filled + self.rest_of_datagram);
            self.rest_of_datagram -= queue.pop_partial_slice(&mut body[filled..end]).0.len();
            let Some(length) = body[end..].first_chunk_mut::<LENGTH_BYTES>() else { return end };
            if queue.pop_entire_slice(length).is_err() {
                return end;
            }
            self.header.first_datagram.get_or_insert(end as u16);
            (self.rest_of_datagram, filled) = (u16::from_le_bytes(*length).into(), end + LENGTH_BYTES);
        }
    }
}

pub struct Loader {
    store: Arc<Store>,
    /// One for each user, or one for all.
    streams: Vec<Stream>,
    users: usize,
    /// The symbols of a codeword, and the codewords of a frame.
    span: u64,
    in_a_frame: Option<u64>,
    /// The codeword after the last one that was loaded, and the last one that the sink has had all of.
    next: u64,
    delivered: Option<u64>,
    after_the_end: u64,
    idle_packets: u64,
    scrambled: Vec<u8>,
    /// A failure at the receiving end.
    pub failure: Arc<OnceLock<Error>>,
}

/// What a run sent.
pub struct Sent {
    /// One for each user.
    pub streams: Vec<SentStream>,
    pub idle_packets: u64,
    /// `None` if no inlet has datagrams.
    pub dropped_datagrams: Option<u64>,
    pub queued_bytes: u64,
}

#[derive(Clone, Copy)]
pub struct SentStream {
    /// How far it came, and whether that is all of it.
    pub end: Position,
    pub is_whole: bool,
    pub has_datagrams: bool,
}

/// The sizes of a run's packets.
#[derive(Clone, Copy)]
pub struct Packing {
    pub users: usize,
    pub packet_bytes: usize,
    pub span: u64,
    pub in_a_frame: Option<u64>,
}

impl Loader {
    /// `waits_for` says of an origin whether the run should stand still for its bytes.
    pub fn open(
        origins: &[Origin],
        store: Arc<Store>,
        packing: Packing,
        waits_for: impl Fn(&Origin) -> bool,
    ) -> Result<Loader> {
        let Packing { users, packet_bytes, span, in_a_frame } = packing;
        let stream = |origin: &Origin| {
            let waits = waits_for(origin);
            let header =
                Header { stream: origin.identity(waits)?, has_datagrams: origin.has_datagrams(), ..Header::default() };
            Ok(Stream {
                inlet: Inlet::open(origin)?,
                waits,
                header,
                packet: vec![0; packet_bytes],
                rest_of_datagram: 0,
            })
        };
        Ok(Loader {
            streams: origins.iter().map(stream).collect::<Result<Vec<Stream>>>()?,
            scrambled: vec![0; store.padded_bytes()],
            store,
            users,
            span,
            in_a_frame,
            next: 0,
            delivered: None,
            after_the_end: 0,
            idle_packets: 0,
            failure: Arc::default(),
        })
    }

    fn load_next(&mut self) -> Result<()> {
        self.streams.iter_mut().try_for_each(Stream::advance)?;
        self.store.write(self.next, &mut self.scrambled, |user, scrambled| {
            let Stream { packet, header, .. } = &self.streams[user % self.streams.len()];
            scrambled[..packet.len()].copy_from_slice(packet);
            scrambled[packet.len()..].fill(0);
            packet::scramble(scrambled, user, self.next);
            self.idle_packets += u64::from(header.length == 0 && !header.is_after_the_end);
        });
        self.after_the_end += u64::from(self.streams.iter().all(|stream| stream.header.is_after_the_end));
        self.next += 1;
        Ok(())
    }

    pub fn finish(mut self) -> Sent {
        let mut streams = Vec::new();
        for user in 0..self.users {
            let Stream { header: newest, packet, inlet, .. } = &self.streams[user % self.streams.len()];
            let last = self.delivered.and_then(|codeword| {
                self.store.read(codeword, user, &mut self.scrambled);
                packet::scramble(&mut self.scrambled, user, codeword);
                let packet = &self.scrambled[..packet.len()];
                Header::read(packet, Format::of(packet)?)
            });
            let mut end = last.map_or(Position::default(), |(header, _)| header.end());
            end.packets =
                newest.end().packets - u64::from((newest.end().packets as u32).wrapping_sub(end.packets as u32));
            let is_whole = end == newest.end() && inlet.has_ended() == Ok(true) && inlet.queue.is_empty();
            streams.push(SentStream { end, is_whole, has_datagrams: newest.has_datagrams });
        }
        let listeners = self.streams.iter_mut().filter(|stream| stream.header.has_datagrams);
        let (dropped, queued): (Vec<u64>, Vec<u64>) =
            listeners.map(|stream| (stream.inlet.close(), stream.inlet.queue.slots() as u64)).unzip();
        Sent {
            streams,
            idle_packets: self.idle_packets,
            dropped_datagrams: (!dropped.is_empty()).then(|| dropped.iter().sum()),
            queued_bytes: queued.iter().sum(),
        }
    }
}

impl DataLoader for Loader {
    /// Loads the codewords up to that of data symbol number `address`. Returns false if it must wait for bytes.
    fn load_through(&mut self, address: u64) -> Result<bool> {
        if let Some(error) = self.failure.get() {
            return Err(error.clone());
        }
        let last = address / self.span;
        // Frames without data are passed over, and the frames' numbers wrap.
        if let Some(count) = self.in_a_frame {
            let first = last - last % count;
            if !(first..=first + count).contains(&self.next) {
                self.next = first;
            }
        }
        while self.next <= last {
            for stream in &mut self.streams {
                if !stream.is_ready()? {
                    return Ok(false);
                }
            }
            self.load_next()?;
        }
        Ok(true)
    }

    /// Whether all bytes are loaded, and their end has been told so often that one lost frame does not hide it.
    fn is_spent(&self) -> bool {
        self.after_the_end >= FEWEST_AFTER_THE_END.max(self.in_a_frame.unwrap_or(0) + 1)
    }

    fn mark_delivered(&mut self, address: u64) {
        if let Some(codeword) = (address / self.span).checked_sub(1).filter(|&codeword| self.store.holds(codeword)) {
            self.delivered = Some(codeword);
        }
    }
}
