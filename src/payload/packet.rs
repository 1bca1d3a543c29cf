//! A packet fills one codeword's message. `docs/payload.md` has its format.

use crate::base::random::{self, Purpose};
use rand::Rng;

const HEADER_BYTES: usize = 19;
const CHECK_BYTES: usize = 4;

/// A packet's version, which its first four bits give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Format(pub u8);

impl Format {
    pub const CURRENT: Format = Format(2);

    /// `None` if the `packet` is corrupt.
    pub fn of(packet: &[u8]) -> Option<Format> {
        let (checked, check) = packet.split_last_chunk::<CHECK_BYTES>()?;
        (u32::from_le_bytes(*check) == crc32fast::hash(checked)).then(|| Format(packet[0] >> 4))
    }

    /// Format 1 ends before the stream's identity.
    fn header_bytes(self) -> usize {
        if self == Format(1) { HEADER_BYTES - size_of::<u32>() } else { HEADER_BYTES }
    }

    /// The bytes of a packet that are not the user's.
    pub fn overhead(self) -> usize {
        self.header_bytes() + CHECK_BYTES
    }
}

/// Each datagram follows its length in so many bytes.
pub const LENGTH_BYTES: usize = 2;

const HAS_DATAGRAMS: u8 = 1;
const IS_AFTER_THE_END: u8 = 2;
const NO_DATAGRAM: u16 = u16::MAX;

/// A place in one user's stream: the packets with data before it, and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// On the air it wraps at 32 bits.
    pub packets: u64,
    pub bytes: u64,
}

/// One without a body is idle. It still tells how far the stream has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The same in all packets of one transmission, and different in another's. Zero in format 1.
    pub stream: u32,
    pub start: Position,
    pub length: usize,
    pub has_datagrams: bool,
    /// Where the first datagram that begins in the body does so.
    pub first_datagram: Option<u16>,
    pub is_after_the_end: bool,
}

pub fn body_mut(packet: &mut [u8]) -> &mut [u8] {
    let end = packet.len() - CHECK_BYTES;
    &mut packet[HEADER_BYTES..end]
}

impl Header {
    /// Completes a `packet` whose body is in place.
    pub fn write(&self, packet: &mut [u8]) {
        body_mut(packet)[self.length..].fill(0);
        packet[0] = Format::CURRENT.0 << 4
            | (u8::from(self.has_datagrams) * HAS_DATAGRAMS)
            | (u8::from(self.is_after_the_end) * IS_AFTER_THE_END);
        packet[1..5].copy_from_slice(&self.start.packets.to_le_bytes()[..4]);
        packet[5..11].copy_from_slice(&self.start.bytes.to_le_bytes()[..6]);
        packet[11..13].copy_from_slice(&(self.length as u16).to_le_bytes());
        packet[13..15].copy_from_slice(&self.first_datagram.unwrap_or(NO_DATAGRAM).to_le_bytes());
        packet[15..19].copy_from_slice(&self.stream.to_le_bytes());
        let (checked, check) = packet.split_at_mut(packet.len() - CHECK_BYTES);
        check.copy_from_slice(&crc32fast::hash(checked).to_le_bytes());
    }

    /// With its body, from a `packet` that has passed the check of [`Format::of`]. `None` if its length cannot be.
    pub fn read(packet: &[u8], format: Format) -> Option<(Header, &[u8])> {
        let number = |bytes: &[u8]| bytes.iter().rev().fold(0, |value: u64, &byte| value << 8 | u64::from(byte));
        let body = packet.get(format.header_bytes()..packet.len() - CHECK_BYTES)?;
        let header = Header {
            stream: number(&packet[15..format.header_bytes()]) as u32,
            start: Position { packets: number(&packet[1..5]), bytes: number(&packet[5..11]) },
            length: number(&packet[11..13]) as usize,
            has_datagrams: packet[0] & HAS_DATAGRAMS != 0,
            first_datagram: Some(number(&packet[13..15]) as u16).filter(|&place| place != NO_DATAGRAM),
            is_after_the_end: packet[0] & IS_AFTER_THE_END != 0,
        };
        Some((header, body.get(..header.length)?))
    }

    /// Where the next packet starts.
    pub fn end(&self) -> Position {
        Position {
            packets: self.start.packets + u64::from(self.length > 0),
            bytes: self.start.bytes + self.length as u64,
        }
    }
}

/// It is its own inverse. Each user and codeword has another sequence, so no data can make the antennas add up in
/// phase, and no packet passes its check in another's place.
pub fn scramble(packet: &mut [u8], user: usize, codeword: u64) {
    let mut stream = random::stream(user as u64, Purpose::Scrambler, codeword);
    let (words, rest) = packet.as_chunks_mut::<8>();
    for word in words {
        *word = (u64::from_le_bytes(*word) ^ stream.next_u64()).to_le_bytes();
    }
    rest.iter_mut().zip(stream.next_u64().to_le_bytes()).for_each(|(byte, mask)| *byte ^= mask);
}
