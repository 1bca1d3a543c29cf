//! The scrambled packets of the latest codewords. The dispatcher writes them, and any thread reads them.

use crate::modem::{Labels, Seeded, Sliced, Source, USERS_IN_A_SLICE};
use std::sync::atomic::{AtomicU64, Ordering, fence};

const EMPTY: u64 = u64::MAX;
const WORD_BITS: usize = u64::BITS as usize;

pub struct Store {
    /// It stands in for codewords that are not held, such as a receiver's pilots or those that measure the signal.
    stand_in: Seeded,
    users: usize,
    words_in_a_packet: usize,
    /// The codeword in each place.
    tags: Vec<AtomicU64>,
    /// Axes: place, user, word.
    words: Vec<AtomicU64>,
}

impl Store {
    /// For so many codewords with messages of so many `bits`.
    pub fn new(stand_in: Seeded, users: usize, bits: usize, places: usize) -> Store {
        let words_in_a_packet = bits.div_ceil(WORD_BITS);
        let filled = |count: usize| (0..count).map(|_| AtomicU64::new(EMPTY)).collect();
        Store {
            stand_in,
            users,
            words_in_a_packet,
            tags: filled(places),
            words: filled(places * users * words_in_a_packet),
        }
    }

    fn place(&self, codeword: u64) -> usize {
        (codeword % self.tags.len() as u64) as usize
    }

    fn packet(&self, codeword: u64, user: usize) -> &[AtomicU64] {
        &self.words[(self.place(codeword) * self.users + user) * self.words_in_a_packet..][..self.words_in_a_packet]
    }

    /// The bytes that [`Store::write`] and [`Store::read`] take. They go a little beyond the message.
    pub fn padded_bytes(&self) -> usize {
        self.words_in_a_packet * size_of::<u64>()
    }

    /// `fill` makes each user's bytes in `buffer`.
    pub fn write(&self, codeword: u64, buffer: &mut [u8], mut fill: impl FnMut(usize, &mut [u8])) {
        let tag = &self.tags[self.place(codeword)];
        tag.store(EMPTY, Ordering::Relaxed);
        fence(Ordering::Release);
        for user in 0..self.users {
            fill(user, buffer);
            for (word, bytes) in self.packet(codeword, user).iter().zip(buffer.as_chunks().0) {
                word.store(u64::from_le_bytes(*bytes), Ordering::Relaxed);
            }
        }
        tag.store(codeword, Ordering::Release);
    }

    pub fn read(&self, codeword: u64, user: usize, buffer: &mut [u8]) {
        for (word, bytes) in self.packet(codeword, user).iter().zip(buffer.as_chunks_mut().0) {
            *bytes = word.load(Ordering::Relaxed).to_le_bytes();
        }
    }
}

impl Source for Store {
    fn labels(&self, symbol: u64, bits: usize, labels: &mut [Labels]) {
        self.stand_in.labels(symbol, bits, labels);
    }

    fn message(&self, codeword: u64, slices: &mut [Vec<Sliced>]) {
        const BITS: [u16; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768];
        if !self.holds(codeword) {
            return self.stand_in.message(codeword, slices);
        }
        for (first, slice) in (0..).step_by(USERS_IN_A_SLICE).zip(slices) {
            let packets = self.words[(self.place(codeword) * self.users + first) * self.words_in_a_packet..]
                .chunks_exact(self.words_in_a_packet)
                .take(USERS_IN_A_SLICE.min(self.users - first));
            for (index, sliced) in slice.chunks_mut(WORD_BITS).enumerate() {
                let mut spread = [[0; 16]; 4];
                for (user, packet) in packets.clone().enumerate() {
                    let word = packet[index].load(Ordering::Relaxed);
                    for (quarter, spread) in spread.iter_mut().enumerate() {
                        let part = (word >> (16 * quarter)) as u16;
                        spread
                            .iter_mut()
                            .zip(BITS)
                            .for_each(|(sliced, bit)| *sliced |= u16::from(part & bit != 0) << user);
                    }
                }
                sliced.copy_from_slice(&spread.as_flattened()[..sliced.len()]);
            }
        }
    }

    fn holds(&self, codeword: u64) -> bool {
        fence(Ordering::Acquire);
        !self.tags.is_empty() && self.tags[self.place(codeword)].load(Ordering::Acquire) == codeword
    }
}
