//! One code block: the checks that its sent bits take part in, and its encoder.

use super::graph::{BaseGraph, CORE_ROWS, Edge, PUNCTURED_COLUMNS};
use crate::modem::Sliced;

#[derive(Clone)]
pub struct Block {
    /// The standard's Z.
    pub lifting: usize,
    /// Its K′ and K. The bits between them are known zeros, and are not sent.
    pub message_bits: usize,
    pub first_parity: usize,
    /// Without the columns that hold only those zeros. A row's last edge is the parity column that it is solved for.
    pub rows: Vec<Vec<Edge>>,
}

impl Block {
    /// With the rows that the first `sent` bits of the circular buffer need.
    pub fn new(graph: BaseGraph, lifting: usize, message_bits: usize, sent: usize) -> Block {
        let first_parity = graph.message_columns() * lifting;
        let mut block = Block { lifting, message_bits, first_parity, rows: graph.lifted(lifting) };
        let last_sent = block.circular_buffer().take(sent).max().unwrap_or(0);
        block.rows.truncate(((last_sent + 1).saturating_sub(first_parity)).div_ceil(lifting).max(CORE_ROWS));
        let fillers = message_bits..first_parity;
        block.rows.iter_mut().for_each(|row| row.retain(|edge| !fillers.contains(&(edge.column * lifting))));
        block
    }

    pub fn bits(&self) -> usize {
        self.first_parity + self.rows.len() * self.lifting
    }

    /// The places of the bits in the order in which they are sent, without end. It is redundancy version 0.
    pub fn circular_buffer(&self) -> impl Iterator<Item = usize> + use<> {
        (PUNCTURED_COLUMNS * self.lifting..self.message_bits).chain(self.first_parity..self.bits()).cycle()
    }

    /// Whether belief propagation finds the message from so many `sent` bits without noise. A short block at a high
    /// rate may have too little parity for the columns that are never sent.
    pub fn is_decodable_from(&self, sent: usize) -> bool {
        const PASSES: usize = 8;
        let (size, mut is_known) = (self.lifting, vec![false; self.bits()]);
        self.circular_buffer()
            .take(sent)
            .chain(self.message_bits..self.first_parity)
            .for_each(|bit| is_known[bit] = true);
        (0..PASSES).any(|_| {
            for (row, check) in self.rows.iter().flat_map(|row| (0..size).map(move |check| (row, check))) {
                let bits = row.iter().map(|edge| edge.column * size + (check + edge.shift) % size);
                let mut unknown = bits.filter(|&bit| !is_known[bit]);
                if let (Some(only), None) = (unknown.next(), unknown.next()) {
                    is_known[only] = true;
                }
            }
            is_known[..self.message_bits].iter().all(|&is_known| is_known)
        })
    }

    /// Fills all of `bits` after the message.
    pub fn encode(&self, bits: &mut [Sliced]) {
        let (size, first_column) = (self.lifting, self.first_parity / self.lifting);
        bits[self.message_bits..].fill(0);
        // The sum of the core's rows leaves only the first parity column, with the one shift that has no twin.
        let shifts = self.rows[..CORE_ROWS].iter().flatten().filter(|edge| edge.column == first_column);
        let back = size - shifts.fold(0, |single, edge| single ^ edge.shift);
        let (message, parity) = bits.split_at_mut(self.first_parity);
        for edge in self.rows[..CORE_ROWS].iter().flatten().filter(|edge| edge.column < first_column) {
            add_rotated(&mut parity[..size], &message[edge.column * size..][..size], (edge.shift + back) % size);
        }
        for row in self.rows[..CORE_ROWS - 1].iter().chain(&self.rows[CORE_ROWS..]) {
            let Some((unknown, others)) = row.split_last() else { continue };
            let (known, rest) = bits.split_at_mut(unknown.column * size);
            for edge in others {
                add_rotated(&mut rest[..size], &known[edge.column * size..][..size], edge.shift);
            }
        }
    }
}

fn add_rotated(sums: &mut [Sliced], column: &[Sliced], shift: usize) {
    let (first, second) = sums.split_at_mut(column.len() - shift);
    first.iter_mut().zip(&column[shift..]).for_each(|(sum, bit)| *sum ^= bit);
    second.iter_mut().zip(column).for_each(|(sum, bit)| *sum ^= bit);
}
