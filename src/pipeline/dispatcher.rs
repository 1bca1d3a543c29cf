//! Both ends of the loop: finished blocks go to the sink in order, and free blocks get the next tickets.

use super::block::{Block, Content, Incidents, Ticket};
use super::feed::Feed;
use super::{Chain, Control, Latencies, Sink, Stage};
use crate::error::{Result, failure};
use crate::ofdm::frame::{Header, SymbolKind};
use crate::scenario::Command;
use crossbeam_channel::{Receiver, Sender};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

pub struct Dispatcher<'a> {
    pub chain: &'a Chain,
    pub sink: &'a mut dyn Sink,
    pub feed: Feed,
    pub tickets: Sender<Box<Block>>,
    pub finished: Receiver<Box<Block>>,
    #[allow(clippy::vec_box, reason = "blocks travel through the queues boxed")]
    pub free: Vec<Box<Block>>,
    /// Finished blocks that wait for an earlier one, at their sequence number modulo the pool's size.
    pub early: Vec<Option<Box<Block>>>,
    pub progress: Progress,
    pub latencies: Latencies,
}

#[derive(Default)]
pub struct Progress {
    issued: u64,
    delivered: u64,
    next_symbol: u64,
    /// Symbols that do not count toward the run's length: those of `ota` before its first design.
    uncounted: u64,
    pub symbols: u64,
    pub incidents: Incidents,
    pub last_delivery: Option<Instant>,
    pub out_of_time: bool,
}

pub enum Step {
    Worked,
    Idle,
    Finished,
}

impl Dispatcher<'_> {
    pub fn step(&mut self, control: &Control, started: Instant) -> Result<Step> {
        let mut worked = false;
        while let Ok(block) = self.finished.try_recv() {
            let place = block.ticket.sequence as usize % self.early.len();
            self.early[place] = Some(block);
        }
        let next = self.progress.delivered as usize % self.early.len();
        if let Some(block) = self.early[next].take() {
            self.deliver(block, control)?;
            worked = true;
            self.progress.out_of_time |= self
                .chain
                .settings
                .run
                .wall_limit
                .zip(self.progress.last_delivery)
                .is_some_and(|(limit, now)| now - started >= limit);
        }
        let end = self.chain.settings.run.symbols.map_or(u64::MAX, |symbols| symbols + self.progress.uncounted);
        let winding_down = self.progress.out_of_time || control.stop_requested();
        // With pacing or a slow precoder the blocks in flight could take long, and nothing needs them.
        if (winding_down && !self.ends_whole_frames())
            || (self.progress.delivered == self.progress.issued && self.has_ended(end, winding_down))
        {
            return Ok(Step::Finished);
        }
        while !self.free.is_empty() && !self.has_ended(end, winding_down) {
            let Some(ticket) = self.next_ticket(end)? else { break };
            let Some(mut block) = self.free.pop() else { break };
            block.ticket = ticket;
            self.tickets.try_send(block).map_err(|_| failure!("the first stage stopped"))?;
            worked = true;
        }
        Ok(if worked { Step::Worked } else { Step::Idle })
    }

    /// A frame that a receiver waits for is sent to its end, or it would count as lost.
    fn ends_whole_frames(&self) -> bool {
        self.chain.frames.is_some() && matches!(self.chain.settings.command, Command::Ota | Command::Loopback { .. })
    }

    fn has_ended(&self, end: u64, winding_down: bool) -> bool {
        let frame = self.chain.settings.frame_period();
        self.progress.next_symbol >= end || (winding_down && self.progress.next_symbol.is_multiple_of(frame))
    }

    fn deliver(&mut self, mut block: Box<Block>, control: &Control) -> Result<()> {
        let settings = &self.chain.settings;
        block.timing.waited(Stage::Sink);
        self.sink.consume(&block)?;
        block.timing.worked(Stage::Sink);
        let period = if settings.command.is_paced() {
            Duration::from_secs_f64(settings.symbol_seconds())
        } else {
            Duration::ZERO
        };
        self.latencies.record(&block.timing, block.ticket.count as u64, settings.run.deadline, period);
        self.progress.delivered += 1;
        self.progress.symbols += block.ticket.count as u64;
        self.progress.incidents.merge(&block.incidents);
        self.progress.last_delivery = Some(block.timing.last);
        control.symbols_done.store(self.progress.symbols.saturating_sub(self.progress.uncounted), Ordering::Relaxed);
        // A free block must not keep an old design alive.
        block.ticket.epoch.clone_from(&self.feed.current);
        self.free.push(block);
        Ok(())
    }

    /// A block never crosses a change of epoch or of the kind of symbol.
    fn next_ticket(&mut self, end: u64) -> Result<Option<Ticket>> {
        let first = self.progress.next_symbol;
        let Some(change) = self.feed.advance(first)? else { return Ok(None) };
        let mut count = (end.min(change) - first).min(self.chain.settings.run.batch as u64) as usize;
        let mut content = Content::Data { address: first };
        if let Some(layout) = &self.chain.settings.frame {
            let (frame, position) = (first / layout.period(), (first % layout.period()) as usize);
            let header = Header { number: frame as u16, carries_data: self.feed.current.design.is_some() };
            let (kind, offset, run) = layout.locate(position);
            let address = layout.address(header.number, kind) + offset as u64;
            count = count.min(run);
            content = match kind {
                SymbolKind::Data(_) if header.carries_data => Content::Data { address },
                SymbolKind::Pilot(_) if header.carries_data => Content::Pilots { address },
                _ => Content::Fixed { header, position },
            };
            if !header.carries_data && self.chain.settings.command == Command::Ota {
                self.progress.uncounted += count as u64;
            }
        }
        let ticket = Ticket { sequence: self.progress.issued, first, count, content, epoch: self.feed.current.clone() };
        self.progress.issued += 1;
        self.progress.next_symbol += count as u64;
        Ok(Some(ticket))
    }
}
