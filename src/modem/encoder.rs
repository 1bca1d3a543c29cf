//! From a source's bits, through the code if there is one, to the labels of each OFDM symbol.

use super::source::USERS_IN_A_SLICE;
use super::{Code, Constellation, Labels, Modulation, Sliced, Source};
use crate::ofdm::Grid;
use crate::simd::{Isa, LANES, dispatch};
use fearless_simd::{prelude::*, u16x16};
use std::sync::Arc;

/// A code, and the OFDM symbols that one codeword fills.
#[derive(Clone)]
pub struct Coding {
    pub code: Arc<dyn Code>,
    pub span: usize,
}

/// How bits lie in OFDM symbols: what a transmitter and a receiver agree on.
pub struct BitLayout {
    pub grid: Grid,
    pub users: usize,
    pub constellation: Constellation,
    pub code: Option<Arc<dyn Code>>,
    /// The OFDM symbols of a codeword; one without a code.
    pub span: u64,
    /// The code's sent outputs by slot. Axes: symbol of the codeword, block, bit of the label.
    /// Empty slots have a spare output, after the code's own.
    pub outputs_by_slot: Vec<[u32; LANES]>,
}

impl BitLayout {
    pub fn new(grid: Grid, users: usize, modulation: Modulation, coding: Option<Coding>) -> BitLayout {
        let bits = modulation.bits();
        let span = coding.as_ref().map_or(1, |coding| coding.span);
        let code = coding.map(|coding| coding.code);
        let mut outputs_by_slot = Vec::new();
        if let Some(code) = &code {
            outputs_by_slot = vec![[code.outputs() as u32; LANES]; span * grid.blocks() * bits];
            for (label, outputs) in code.sent_outputs().chunks_exact(bits).enumerate() {
                let symbol = label / grid.subcarriers;
                let slot = grid.slot(label % grid.subcarriers);
                let first = (symbol * grid.blocks() + slot / LANES) * bits;
                for (bit, &output) in outputs.iter().enumerate() {
                    outputs_by_slot[first + bit][slot % LANES] = output;
                }
            }
        }
        let constellation = Constellation::new(modulation);
        BitLayout { grid, users, constellation, code, span: span as u64, outputs_by_slot }
    }

    pub fn corrects(&self) -> bool {
        self.code.as_ref().is_some_and(|code| code.corrects())
    }

    /// Room for the labels of one symbol. Axes: block, user.
    pub fn label_buffer(&self) -> Vec<Labels> {
        vec![[0; LANES]; self.grid.blocks() * self.users]
    }
}

/// The bits of one OFDM symbol.
pub struct SentBits<'a> {
    /// Axes: block, user.
    pub labels: &'a [Labels],
    message: &'a [Vec<Sliced>],
}

impl SentBits<'_> {
    /// One user's message in the codeword that the symbol belongs to.
    pub fn message(&self, user: usize) -> impl Iterator<Item = u8> {
        let place = user % USERS_IN_A_SLICE;
        self.message[user / USERS_IN_A_SLICE].iter().map(move |sliced| (sliced >> place & 1) as u8)
    }
}

/// One thread's encoder. It keeps the last codeword, which the next symbol mostly belongs to.
pub struct Encoder {
    isa: Isa,
    layout: Arc<BitLayout>,
    source: Arc<dyn Source>,
    labels: Vec<Labels>,
    codeword: Option<u64>,
    /// Both for each slice of users.
    message: Vec<Vec<Sliced>>,
    outputs: Vec<Vec<Sliced>>,
    scratch: Vec<Sliced>,
}

impl Encoder {
    pub fn new(isa: Isa, layout: Arc<BitLayout>, source: Arc<dyn Source>) -> Encoder {
        let slices = |length: usize| vec![vec![0; length]; layout.users.div_ceil(USERS_IN_A_SLICE)];
        let outputs = layout.code.as_ref().map_or(0, |code| code.outputs());
        Encoder {
            isa,
            labels: layout.label_buffer(),
            codeword: None,
            message: slices(layout.code.as_ref().map_or(0, |code| code.message_bits())),
            outputs: slices(outputs + 1),
            scratch: vec![0; outputs],
            layout,
            source,
        }
    }

    /// [`Encoder::encode`], if the source still has what was sent there.
    pub fn encode_if_known(&mut self, address: u64) -> Option<SentBits<'_>> {
        let codeword = address / self.layout.span;
        if !self.source.holds(codeword) {
            return None;
        }
        self.encode(address);
        // It may have been replaced while it was read.
        self.source.holds(codeword).then_some(SentBits { labels: &self.labels, message: &self.message })
    }

    /// The bits of data symbol number `address`.
    pub fn encode(&mut self, address: u64) -> SentBits<'_> {
        let layout = &*self.layout;
        let Some(code) = &layout.code else {
            self.source.labels(address, layout.constellation.bits(), &mut self.labels);
            return SentBits { labels: &self.labels, message: &self.message };
        };
        let codeword = address / layout.span;
        if self.codeword != Some(codeword) {
            self.codeword = Some(codeword);
            self.source.message(codeword, &mut self.message);
            for (message, outputs) in self.message.iter().zip(&mut self.outputs) {
                code.encode(message, &mut outputs[..code.outputs()], &mut self.scratch);
            }
        }
        let position = (address % layout.span) as usize;
        dispatch!(self.isa, s => gather_labels(s, layout, position, &self.outputs, &mut self.labels));
        SentBits { labels: &self.labels, message: &self.message }
    }
}

/// Fills `labels` for the codeword's symbol number `position`.
#[inline(always)]
fn gather_labels<S: Simd>(s: S, layout: &BitLayout, position: usize, outputs: &[Vec<Sliced>], labels: &mut [Labels]) {
    let bits = layout.constellation.bits();
    let mut sliced = [[0; LANES]; Modulation::MOST_BITS];
    let blocks = layout.outputs_by_slot[position * layout.grid.blocks() * bits..].chunks_exact(bits);
    for (labels, block) in labels.chunks_exact_mut(layout.users).zip(blocks) {
        for (labels, outputs) in labels.chunks_mut(USERS_IN_A_SLICE).zip(outputs) {
            for (sliced, indices) in sliced.iter_mut().zip(block) {
                sliced.iter_mut().zip(indices).for_each(|(word, &index)| *word = outputs[index as usize]);
            }
            for (user, labels) in (0u32..).zip(labels) {
                let mut label = u16x16::splat(s, 0);
                for sliced in sliced[..bits].iter().rev() {
                    label = label + label + ((u16x16::load_array_ref(s, sliced) >> user) & 1);
                }
                label.store_array(labels);
            }
        }
    }
}
