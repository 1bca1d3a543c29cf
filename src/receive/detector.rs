//! Decisions on equalized symbols, held against the seeded data.

use super::tally::{Counts, Tally, decibels};
use crate::modem::{Labels, Mapper, MapperScratch, Viterbi};
use crate::ofdm::Grid;
use crate::simd::{Isa, LANES, Planes, Reals, Row};
use num_complex::Complex32;
use std::sync::Arc;

/// Received points kept for plots.
const KEPT_POINTS: usize = 2000;

/// The EVM histogram has quarter-decibel bins up from -100 dB.
pub const EVM_BINS: usize = 480;

pub fn evm_of_bin(bin: usize) -> f64 {
    (bin + 1) as f64 / 4.0 - 100.0
}

/// One user's trials and errors since the last cluster ended: uncoded, then coded.
type OpenCluster = [(u64, u64); 2];

pub struct Detector {
    mapper: Arc<Mapper>,
    grid: Grid,
    scratch: MapperScratch,
    labels: Vec<Labels>,
    decoder: Option<Decoder>,
    open: Vec<OpenCluster>,
    pub tally: Tally,
    /// The most recent received points, of all users.
    pub points: Vec<Complex32>,
    next_point: usize,
    /// How many pairs of user and OFDM symbol had each EVM.
    pub evm_histogram: Vec<u64>,
}

struct Decoder {
    viterbi: Viterbi,
    /// Each user's soft bits, in the encoder's order.
    ratios: Vec<Vec<f32>>,
    bits: Vec<u8>,
}

impl Detector {
    pub fn new(isa: Isa, mapper: Arc<Mapper>, grid: Grid, users: usize) -> Detector {
        let decoder = mapper.code.as_ref().map(|code| Decoder {
            viterbi: Viterbi::new(isa, code.steps),
            ratios: vec![vec![0.0; 2 * code.steps + 1]; users],
            bits: vec![0; code.steps],
        });
        Detector {
            scratch: mapper.scratch(),
            labels: mapper.label_buffer(),
            mapper,
            grid,
            decoder,
            open: vec![OpenCluster::default(); users],
            tally: Tally::new(users),
            points: Vec::with_capacity(KEPT_POINTS),
            next_point: 0,
            evm_histogram: vec![0; EVM_BINS],
        }
    }

    /// Counts the errors of data symbol number `address`, and returns its bit errors. `equalized` and `gains` have the
    /// axes user, block; the gains weight the soft bits.
    pub fn detect(&mut self, address: u64, equalized: &Planes, gains: &[Reals]) -> u64 {
        self.mapper.data_labels(address, &mut self.labels, &mut self.scratch);
        let (users, subcarriers, constellation) = (self.open.len(), self.grid.subcarriers, &self.mapper.constellation);
        let (mask, mut all_errors) = ((constellation.points.len() - 1) as u16, 0);
        for user in 0..users {
            let (row, mut bit_errors) = (equalized.row(user), 0);
            let (mut counts, mut error_energy) = (Counts { symbols: subcarriers as u64, ..Counts::default() }, 0.0);
            for slot in self.grid.slots() {
                let (value, sent) = (row.at(slot), self.labels[slot / LANES * users + user][slot % LANES] & mask);
                let wrong = constellation.decide(value) ^ sent;
                bit_errors += u64::from(wrong.count_ones());
                counts.symbol_errors += u64::from(wrong != 0);
                error_energy += f64::from((value - constellation.points[usize::from(sent)]).norm_sqr());
            }
            counts.error_energy.add(error_energy);
            self.tally.users[user].merge(&counts);
            self.tally.total.merge(&counts);
            let (bits, errors) = &mut self.open[user][0];
            (*bits, *errors) = (*bits + (subcarriers * constellation.bits()) as u64, *errors + bit_errors);
            all_errors += bit_errors;
            self.evm_histogram
                [(((decibels(error_energy / subcarriers as f64) + 100.0) * 4.0) as usize).min(EVM_BINS - 1)] += 1;
        }
        self.keep_points(address, equalized);
        self.decode(address, equalized, gains);
        all_errors
    }

    fn keep_points(&mut self, address: u64, equalized: &Planes) {
        let (users, subcarriers) = (self.open.len(), self.grid.subcarriers);
        let per_user = (KEPT_POINTS / 16).div_ceil(users).min(subcarriers);
        for index in 0..per_user * users {
            let subcarrier = (address as usize % subcarriers + index / users * (subcarriers / per_user)) % subcarriers;
            let point = equalized.row(index % users).at(self.grid.slot(subcarrier));
            match self.points.get_mut(self.next_point) {
                Some(kept) => *kept = point,
                None => self.points.push(point),
            }
            self.next_point = (self.next_point + 1) % KEPT_POINTS;
        }
    }

    fn decode(&mut self, address: u64, equalized: &Planes, gains: &[Reals]) {
        let (Some(code), Some(decoder)) = (&self.mapper.code, &mut self.decoder) else { return };
        let (bits, position) = (self.mapper.constellation.bits(), (address % code.span as u64) as usize);
        let (sources, mut soft) = (&code.sources[position * self.grid.subcarriers * bits..], [0.0; 10]);
        for (user, ratios) in decoder.ratios.iter_mut().enumerate() {
            for (slot, sources) in self.grid.slots().zip(sources.chunks_exact(bits)) {
                self.mapper.constellation.soft_bits(equalized.row(user).at(slot), &mut soft[..bits]);
                let weight = gains[user * self.grid.blocks() + slot / LANES].0[slot % LANES].powi(2);
                sources.iter().zip(soft).for_each(|(&source, ratio)| ratios[source as usize] = ratio * weight);
            }
            if position + 1 == code.span {
                decoder.viterbi.decode(ratios, &mut decoder.bits);
                let wrong = (0..code.information_bits())
                    .filter(|&index| decoder.bits[index] != self.scratch.information_bit(user, index));
                let (bits, errors) = &mut self.open[user][1];
                (*bits, *errors) = (*bits + code.information_bits() as u64, *errors + wrong.count() as u64);
            }
        }
    }

    /// Ends a run of symbols whose errors may depend on each other. Bits are in the tally only after this.
    pub fn end_cluster(&mut self) {
        let mut total = OpenCluster::default();
        let add = |counts: &mut Counts, [uncoded, coded]: OpenCluster| {
            counts.bits.add_cluster(uncoded.0, uncoded.1);
            counts.coded_bits.add_cluster(coded.0, coded.1);
        };
        for (open, counts) in self.open.iter_mut().zip(&mut self.tally.users) {
            total = [0, 1].map(|kind| (total[kind].0 + open[kind].0, total[kind].1 + open[kind].1));
            add(counts, std::mem::take(open));
        }
        add(&mut self.tally.total, total);
    }

    /// OFDM symbols in a codeword; one without a code.
    pub fn span(&self) -> u64 {
        self.mapper.code.as_ref().map_or(1, |code| code.span as u64)
    }
}
