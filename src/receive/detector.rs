//! Decisions on equalized symbols, and the decoding of codewords. It knows nothing of what was sent.

use crate::modem::{BitLayout, Code, Decoder, Labels, Modulation};
use crate::simd::{F32x16, Isa, Planes, SimdBase, dispatch};
use std::ops::Range;
use std::sync::Arc;

/// What a receiver made of one OFDM symbol.
pub struct Decisions<'a> {
    /// The users whom they are for. The arrays have room for the others too.
    pub users: Range<usize>,
    /// Axes: user, slot.
    pub equalized: &'a Planes,
    /// These two have the axes user, block. The gains are those that weight the soft bits.
    pub gains: &'a [F32x16],
    pub labels: &'a [Labels],
    /// Each user's message, one bit in a byte, if this symbol completed a codeword.
    pub messages: Option<&'a [Vec<u8>]>,
}

pub struct Detector {
    isa: Isa,
    layout: Arc<BitLayout>,
    labels: Vec<Labels>,
    decoding: Option<Decoding>,
}

struct Decoding {
    isa: Isa,
    code: Arc<dyn Code>,
    decoder: Box<dyn Decoder>,
    /// For each user: the soft bits in the encoder's order, and the last message.
    ratios: Vec<Vec<f32>>,
    messages: Vec<Vec<u8>>,
}

impl Detector {
    pub fn new(isa: Isa, layout: Arc<BitLayout>) -> Detector {
        let decoding = layout.code.clone().map(|code| Decoding {
            isa,
            decoder: code.decoder(isa),
            ratios: vec![vec![0.0; code.outputs() + 1]; layout.users],
            messages: vec![vec![0; code.message_bits()]; layout.users],
            code,
        });
        Detector { isa, labels: layout.label_buffer(), layout, decoding }
    }

    /// Decides data symbol number `address` of `users`. The `gains` (axes: user, block) weight the soft bits.
    pub fn detect<'a>(
        &'a mut self,
        address: u64,
        users: Range<usize>,
        equalized: &'a Planes,
        gains: &'a [F32x16],
    ) -> Decisions<'a> {
        let layout = &*self.layout;
        let blocks = users.start * layout.grid.blocks()..users.end * layout.grid.blocks();
        dispatch!(self.isa, s => for (labels, values) in self.labels[blocks.clone()].iter_mut().zip(&equalized[blocks]) {
            layout.constellation.decide_all(s, values.load(s)).store_array(labels);
        });
        let mut messages = None;
        if let Some(decoding) = &mut self.decoding {
            let position = address % layout.span;
            decoding.add_soft_bits(layout, position as usize, users.clone(), equalized, gains);
            if position + 1 == layout.span {
                messages = Some(decoding.decode(users.clone()));
            }
        }
        Decisions { users, equalized, gains, labels: &self.labels, messages }
    }
}

impl Decoding {
    /// `position` is the symbol's place in its codeword.
    fn add_soft_bits(
        &mut self,
        layout: &BitLayout,
        position: usize,
        users: Range<usize>,
        equalized: &Planes,
        gains: &[F32x16],
    ) {
        let (blocks, bits) = (layout.grid.blocks(), layout.constellation.bits());
        let outputs = layout.outputs_by_slot[position * blocks * bits..].chunks_exact(bits);
        let mut soft = [F32x16::default(); Modulation::MOST_BITS];
        for user in users {
            let ratios = &mut self.ratios[user];
            if position == 0 {
                ratios.fill(0.0);
            }
            let received = equalized.row(user).iter().zip(&gains[user * blocks..]);
            dispatch!(self.isa, s => for ((values, gain), outputs) in received.zip(outputs.clone()) {
                layout.constellation.soft_bits(s, values.load(s), &mut soft[..bits]);
                for (soft, outputs) in soft.iter().zip(outputs) {
                    let weighted = soft.load(s) * (gain.load(s) * gain.load(s));
                    // A bit may be sent more than once.
                    for (&output, ratio) in outputs.iter().zip(weighted.to_array()) {
                        ratios[output as usize] += ratio;
                    }
                }
            });
        }
    }

    fn decode(&mut self, users: Range<usize>) -> &[Vec<u8>] {
        for user in users {
            self.decoder.decode(&self.ratios[user][..self.code.outputs()], &mut self.messages[user]);
        }
        &self.messages
    }
}
