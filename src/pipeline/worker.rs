//! The stage code: what one thread does to a block.
//!
//! Stages that share a thread take turns on small pieces of the block, so that a piece stays in cache from the
//! weights to the DAC. On separate threads the same pieces lie in the block's own buffers.

use super::block::{Block, Content, Incidents, Output, Ticket};
use super::epoch::{Design, Plan};
use super::{Chain, Epoch, Stage};
use crate::frontend::LoopState;
use crate::modem::{Encoder, Labels};
use crate::ofdm::{ShortTransform, TransformScratch};
use crate::precode::linear::WeightInput;
use crate::precode::{AnyScratch, Job, Precoding};
use crate::simd::fixed::TILE;
use crate::simd::{LANES, Lanes, Planes, Row, Words};
use num_complex::Complex32;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

/// Samples in a piece, where the array is small enough to choose: 64 KiB of them.
const PIECE_SAMPLES: usize = 8192;

/// A user's own symbols in place of the seeded data. Axes: symbol, subcarrier, user.
pub type GivenSymbols<'a> = &'a [Complex32];

/// Whole symbols, or some antennas of one symbol. Either way its rows are consecutive in a block.
struct Piece {
    symbols: Range<usize>,
    antennas: Range<usize>,
}

impl Piece {
    /// The symbol and the antenna of each row.
    fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        self.symbols.clone().flat_map(|symbol| self.antennas.clone().map(move |antenna| (symbol, antenna)))
    }

    /// The piece's rows: in the block's buffer if it has one, or else in the thread's.
    fn rows<'a>(&self, array: usize, shared: &'a mut Planes, own: &'a mut Planes) -> &'a mut [Lanes] {
        let count = self.symbols.len() * self.antennas.len();
        if shared.is_empty() {
            own.rows_mut(0, count)
        } else {
            shared.rows_mut(self.symbols.start * array + self.antennas.start, count)
        }
    }
}

pub struct Worker<'a> {
    chain: &'a Chain,
    stages: RangeInclusive<Stage>,
    output: Output,
    given: Option<GivenSymbols<'a>>,
    /// The symbols and the antennas of a piece.
    piece: (usize, usize),
    labels: Vec<Labels>,
    encoder: Encoder,
    inputs: Vec<WeightInput>,
    solver: Option<AnyScratch>,
    spectra: Planes,
    samples: Planes,
    transform: TransformScratch,
    loop_state: LoopState,
}

impl<'a> Worker<'a> {
    pub fn new(
        chain: &'a Chain,
        stages: RangeInclusive<Stage>,
        output: Output,
        given: Option<GivenSymbols<'a>>,
    ) -> Worker<'a> {
        let (setup, precodes) = (chain.setup(), stages.contains(&Stage::Precode));
        let rows = PIECE_SAMPLES / (setup.grid.time_blocks() * LANES);
        let (piece, solver) = match &chain.precoder {
            Precoding::SymbolLevel(precoder) => {
                ((chain.settings.precoder.traits.together, setup.antennas), precodes.then(|| precoder.any_scratch()))
            }
            _ if rows >= setup.antennas || chain.front_end.couples_antennas() => {
                (((rows / setup.antennas).max(1), setup.antennas), None)
            }
            _ => ((1, (rows / TILE).max(1) * TILE), None),
        };
        // With the antennas in pieces, each piece's weights serve the whole batch, so all its symbols are needed.
        let prepared = if piece.1 < setup.antennas { chain.settings.run.batch } else { 1 };
        let input = || {
            WeightInput::zeroed(if setup.short_weights && precodes { setup.grid.blocks() } else { 0 }, chain.streams())
        };
        Worker {
            chain,
            stages,
            output,
            given,
            piece,
            labels: chain.mapper.layout.label_buffer(),
            encoder: Encoder::new(chain.mapper.layout.clone(), chain.source.clone()),
            inputs: (0..prepared).map(|_| input()).collect(),
            solver,
            spectra: Planes::zeroed(piece.0 * piece.1, setup.grid.blocks()),
            samples: Planes::zeroed(
                (piece.0 * piece.1).max(if chain.frames.is_some() { setup.antennas } else { 0 }),
                setup.grid.time_blocks(),
            ),
            transform: chain.transform.scratch(),
            loop_state: chain.front_end.loop_state(),
        }
    }

    pub fn first_stage(&self) -> Stage {
        *self.stages.start()
    }

    pub fn run(&mut self, block: &mut Block) {
        block.timing.waited(self.first_stage());
        if self.stages.contains(&Stage::Map) {
            block.incidents = Incidents::default();
            self.map(block);
            block.timing.worked(Stage::Map);
        }
        let (epoch, count, antennas) = (block.ticket.epoch.clone(), block.ticket.count, self.chain.setup().antennas);
        let Some(design) = epoch.design.as_ref().filter(|_| !matches!(block.ticket.content, Content::Fixed { .. }))
        else {
            return self.send_fixed(block);
        };
        for first_antenna in (0..antennas).step_by(self.piece.1) {
            for first in (0..count).step_by(self.piece.0) {
                let piece = Piece {
                    symbols: first..count.min(first + self.piece.0),
                    antennas: first_antenna..antennas.min(first_antenna + self.piece.1),
                };
                if self.stages.contains(&Stage::Precode) {
                    self.precode(design, block, &piece);
                    block.timing.worked(Stage::Precode);
                }
                if self.stages.contains(&Stage::Ifft) && matches!(design.plan, Plan::Linear(_)) {
                    self.synthesize(block, &piece);
                    block.timing.worked(Stage::Ifft);
                }
                if self.stages.contains(&Stage::Dac) {
                    self.convert(design, block, &piece);
                    block.timing.worked(Stage::Dac);
                }
            }
        }
    }

    fn map(&mut self, block: &mut Block) {
        let mapper = &self.chain.mapper;
        block.gains.fill(1.0);
        for index in 0..block.ticket.count {
            let symbols = block.symbols.row_mut(index);
            match (block.ticket.content, self.given) {
                (Content::Fixed { .. }, _) => return,
                (Content::Data { address }, Some(given)) => {
                    block.peaks[index] = self.load(given, address as usize + index, symbols)
                }
                (Content::Data { address }, None) => {
                    mapper.map(self.encoder.encode(address + index as u64).labels, symbols)
                }
                (Content::Pilots { address }, _) => {
                    mapper.pilot_labels(address + index as u64, &mut self.labels);
                    mapper.map(&self.labels, symbols);
                }
            }
            if let Content::Data { address } | Content::Pilots { address } = block.ticket.content {
                mapper.map_dither(address + index as u64, symbols);
            }
        }
    }

    /// Returns a bound on the magnitudes, the dither's included.
    fn load(&self, given: GivenSymbols, symbol: usize, symbols: &mut [Lanes]) -> f32 {
        let (grid, users, streams) = (self.chain.setup().grid, self.chain.setup().users, self.chain.streams());
        let values = &given[symbol * grid.subcarriers * users..][..grid.subcarriers * users];
        for (slot, values) in grid.slots().zip(values.chunks_exact(users)) {
            symbols[slot / LANES * streams..]
                .iter_mut()
                .zip(values)
                .for_each(|(lanes, &value)| lanes.set(slot % LANES, value));
        }
        values.iter().map(Complex32::norm_sqr).fold(if streams > users { 1.0 } else { 1e-30 }, f32::max).sqrt()
    }

    fn precode(&mut self, design: &Design, block: &mut Block, piece: &Piece) {
        let setup = self.chain.setup();
        match (&design.plan, &self.chain.precoder, &mut self.solver) {
            (Plan::SymbolLevel(plan), _, Some(solver)) => {
                let job = Job {
                    symbols: block.symbols.rows(piece.symbols.start, piece.symbols.len()),
                    waveform: piece.rows(setup.antennas, &mut block.samples, &mut self.samples),
                    gains: &mut block.gains[piece.symbols.start * setup.users..piece.symbols.end * setup.users],
                };
                block.incidents.unsolved += u64::from(!plan.precode(solver, job)) * piece.symbols.len() as u64;
            }
            (Plan::Linear(weights), ..) => {
                let spectra = piece.rows(setup.antennas, &mut block.spectra, &mut self.spectra);
                let length = piece.antennas.len() * setup.grid.blocks();
                for (index, symbol) in piece.symbols.clone().enumerate() {
                    let slot = symbol.min(self.inputs.len() - 1);
                    if piece.antennas.start == 0 {
                        weights.prepare(block.symbols.row(symbol), block.peaks[symbol], &mut self.inputs[slot]);
                    }
                    weights.apply(
                        block.symbols.row(symbol),
                        &self.inputs[slot],
                        piece.antennas.start,
                        spectra,
                        index * length..(index + 1) * length,
                    );
                }
            }
            _ => unreachable!("a chain makes plans and scratch with its one precoder"),
        }
    }

    /// Whether the DAC takes its signs straight from 16-bit samples.
    fn keeps_words(&self) -> bool {
        self.output == Output::Cs16 && self.chain.writes_signs && self.chain.short_transform.is_some()
    }

    /// The transform, if its last pass can be the DAC. That stage then only adds the prefix.
    fn sign_taking_transform(&self) -> Option<&'a ShortTransform> {
        let runs_both = self.stages.contains(&Stage::Ifft) && self.stages.contains(&Stage::Dac);
        self.chain.short_transform.as_ref().filter(|short| runs_both && self.keeps_words() && short.can_take_signs())
    }

    fn synthesize(&mut self, block: &mut Block, piece: &Piece) {
        let (setup, keeps_words, sign_taking) = (self.chain.setup(), self.keeps_words(), self.sign_taking_transform());
        let spectra = piece.rows(setup.antennas, &mut block.spectra, &mut self.spectra);
        if let Some(short) = sign_taking {
            for (spectrum, (symbol, antenna)) in Words::within(spectra).chunks(setup.grid.blocks()).zip(piece.places())
            {
                short.synthesize_signs(spectrum, block.cs16.body_mut(antenna, symbol), &mut self.transform);
            }
            return;
        }
        let samples = piece.rows(setup.antennas, &mut block.samples, &mut self.samples);
        let Some(short) = &self.chain.short_transform else {
            return self.chain.transform.synthesize(spectra, samples, &mut self.transform);
        };
        short.synthesize(Words::within(spectra), Words::within(samples), &mut self.transform);
        if !keeps_words {
            Words::widen_within(setup.isa, samples);
        }
    }

    fn convert(&mut self, design: &Design, block: &mut Block, piece: &Piece) {
        if self.sign_taking_transform().is_some() {
            return piece.places().for_each(|(symbol, antenna)| block.cs16.add_prefix(antenna, symbol));
        }
        let (chain, setup, keeps_words) = (self.chain, self.chain.setup(), self.keeps_words());
        let samples = piece.rows(setup.antennas, &mut block.samples, &mut self.samples);
        if keeps_words {
            let symbols = Words::within(samples)
                .chunks(piece.antennas.len() * setup.grid.time_blocks())
                .zip(piece.symbols.clone());
            return symbols
                .for_each(|(rows, symbol)| block.cs16.write_signs(setup.isa, rows, piece.antennas.start, symbol));
        }
        for (symbol, rows) in
            piece.symbols.clone().zip(samples.chunks_exact_mut(piece.antennas.len() * setup.grid.time_blocks()))
        {
            if self.output == Output::Cs16 && chain.writes_signs {
                block.cs16.write_signs(setup.isa, rows, piece.antennas.start, symbol);
                continue;
            }
            let conversion =
                chain.front_end.convert(rows, &design.amplitudes[piece.antennas.clone()], &mut self.loop_state);
            block.incidents.overloads += conversion.overloads;
            if piece.antennas.start == 0 {
                block.gains[symbol * setup.users..][..setup.users]
                    .iter_mut()
                    .for_each(|gain| *gain *= conversion.gain * design.channel_scale);
            }
            if self.output == Output::Cs16 {
                block.incidents.clipped +=
                    block.cs16.write(setup.isa, rows, chain.cs16_scale, piece.antennas.start, symbol);
            }
        }
    }

    /// A frame's fixed symbols are on the DAC's alphabet already, so only the last stage handles them.
    fn send_fixed(&mut self, block: &mut Block) {
        let (chain, setup) = (self.chain, self.chain.setup());
        let (Some(frames), Content::Fixed { header, position }, true) =
            (&chain.frames, block.ticket.content, self.stages.contains(&Stage::Dac))
        else {
            return;
        };
        for symbol in 0..block.ticket.count {
            let rows = Piece { symbols: symbol..symbol + 1, antennas: 0..setup.antennas }.rows(
                setup.antennas,
                &mut block.samples,
                &mut self.samples,
            );
            frames.write(header, position + symbol, |antenna| chain.front_end.reference_gain(antenna), rows);
            if self.output == Output::Cs16 {
                block.incidents.clipped += block.cs16.write(setup.isa, rows, chain.cs16_scale, 0, symbol);
            }
        }
        block.timing.worked(Stage::Dac);
    }
}

/// All stages on the calling thread, for work that is spread over cores in another way.
pub struct Inline<'a> {
    worker: Worker<'a>,
    block: Block,
}

impl<'a> Inline<'a> {
    pub fn new(chain: &'a Chain, given: Option<GivenSymbols<'a>>) -> Inline<'a> {
        let placeholder = Arc::new(Epoch { index: 0, channel: None, design: None, sounded_in: None });
        Inline {
            worker: Worker::new(chain, Stage::Map..=Stage::Dac, Output::Float, given),
            block: Block::new(chain, Output::Float, false, placeholder),
        }
    }

    /// Runs the data symbols `symbols` of one epoch, and hands over each block.
    pub fn run(&mut self, epoch: &Arc<Epoch>, symbols: Range<u64>, mut consume: impl FnMut(&Block) -> bool) -> bool {
        let batch = self.worker.chain.settings.run.batch;
        symbols.clone().step_by(batch).all(|first| {
            let count = (symbols.end - first).min(batch as u64) as usize;
            self.block.ticket =
                Ticket { sequence: 0, first, count, content: Content::Data { address: first }, epoch: epoch.clone() };
            self.worker.run(&mut self.block);
            consume(&self.block)
        })
    }

    /// Runs up to a batch of symbols from `first`, and returns the wanted signal and what the front end made of it.
    /// The wanted signal is the front end's input at the level that it is driven to.
    pub fn observe(&mut self, epoch: &Arc<Epoch>, first: u64, count: usize) -> (Vec<Lanes>, &[Lanes]) {
        let (antennas, users) = (self.worker.chain.setup().antennas, self.worker.chain.setup().users);
        self.worker.stages = Stage::Map..=Stage::Ifft;
        self.run(epoch, first..first + count as u64, |_| true);
        let mut wanted = self.block.samples.rows(0, count * antennas).to_vec();
        self.block.gains.fill(epoch.design.as_ref().map_or(1.0, |design| design.channel_scale.recip()));
        self.worker.stages = Stage::Dac..=Stage::Dac;
        self.worker.run(&mut self.block);
        self.worker.stages = Stage::Map..=Stage::Dac;
        let length = wanted.len() / count;
        wanted
            .chunks_mut(length)
            .zip(self.block.gains.iter().step_by(users))
            .for_each(|(symbol, &drive)| symbol.scale(drive));
        (wanted, self.block.samples.rows(0, count * antennas))
    }
}
