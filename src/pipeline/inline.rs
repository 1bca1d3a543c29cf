//! All stages on the calling thread, for work that is spread over cores in another way.

use super::batch::{Batch, Content, Ticket};
use super::buffers::Piece;
use super::path::Worker;
use super::route::{Holder, Plan};
use super::{Chain, Design, Form, Stage};
use crate::ofdm::frame::Header;
use crate::simd::{Cf32x16, Row};
use std::ops::Range;
use std::sync::Arc;

pub struct Inline<'a> {
    worker: Worker<'a>,
    batch: Batch,
    most_symbols: usize,
}

impl<'a> Inline<'a> {
    pub fn new(chain: &'a Chain) -> Inline<'a> {
        Inline::in_form(chain, Form::Float)
    }

    pub fn in_form(chain: &'a Chain, form: Form) -> Inline<'a> {
        let plan = Plan::new(chain, form, Holder::Thread);
        let worker = Worker::new(plan, Stage::Map..=Stage::Dac);
        Inline { worker, batch: Batch::new(&plan), most_symbols: chain.config.batch }
    }

    /// The batches of the data symbols `symbols`, in order. Returns false as soon as `consume` does.
    pub fn run(&mut self, design: &Arc<Design>, symbols: Range<u64>, mut consume: impl FnMut(&Batch) -> bool) -> bool {
        for ticket in tickets(design, symbols, self.most_symbols) {
            self.batch.ticket = ticket;
            self.worker.run(&mut self.batch);
            if !consume(&self.batch) {
                return false;
            }
        }
        true
    }

    /// The symbol at `position` in the first frame, which must be one that is not precoded.
    pub fn run_fixed(&mut self, position: u64) -> &Batch {
        let content = Content::Fixed { header: Header { number: 0, carries_data: true }, position: position as usize };
        self.batch.ticket = Ticket { content, ..Ticket::of_data(position, 1, None) };
        self.worker.run(&mut self.batch);
        &self.batch
    }
}

fn tickets(design: &Arc<Design>, symbols: Range<u64>, most: usize) -> impl Iterator<Item = Ticket> {
    let end = symbols.end;
    let ticket =
        move |first: u64| Ticket::of_data(first, (end - first).min(most as u64) as usize, Some(design.clone()));
    symbols.step_by(most).map(ticket)
}

/// Both sides of the front end. Axes: symbol, antenna, time block.
#[derive(Default)]
pub struct Observation {
    /// The front end's input, at the level that it is driven to.
    pub wanted: Vec<Cf32x16>,
    pub sent: Vec<Cf32x16>,
}

impl Observation {
    /// Observes the first `symbols` data symbols.
    pub fn new(chain: &Chain, design: &Arc<Design>, symbols: u64) -> Observation {
        // Cutting the chain before the front end, as between two threads, leaves its input in the batch.
        let plan = Plan::new(chain, Form::Float, Holder::Batch);
        let mut before = Worker::new(plan, Stage::Map..=Stage::Ifft);
        let mut after = Worker::new(plan, Stage::Dac..=Stage::Dac);
        let mut batch = Batch::new(&plan);
        let mut observation = Observation::default();
        for ticket in tickets(design, 0..symbols, chain.config.batch) {
            let whole = Piece { symbols: 0..ticket.count, antennas: 0..chain.setup().antennas };
            batch.ticket = ticket;
            before.run(&mut batch);
            let first = observation.wanted.len();
            observation.wanted.extend(batch.workspace.iter().flat_map(|signals| signals.samples.piece(&whole)));
            // The gains then come out as the front end's alone.
            batch.gains.symbols_mut(&whole.symbols).fill(design.channel_scale.recip());
            after.run(&mut batch);
            observation.sent.extend(batch.waveform.piece(&whole));
            let length = batch.waveform.symbol(0).len();
            for (symbol, wanted) in observation.wanted[first..].chunks_exact_mut(length).enumerate() {
                wanted.scale(batch.gains.symbol(symbol)[0]);
            }
        }
        observation
    }
}
