//! `loopback`: the pipeline into a simulated channel and receiver, with the channel known or sounded from frames.

use crate::base::error::{Result, failure, require};
use crate::base::note;
use crate::csi::Sounding;
use crate::options::Definition;
use crate::pipeline::{Batch, BatchSink, Form, Schedule, Update, Workshop};
use crate::receive::{Counts, FrameReceiver, Remaining};
use crate::report::Report;
use crate::run::Monitor;
use crate::run::rig::{Designs, Rig};
use crate::run::simulate::{NoisyAir, Scene, SceneWriter, Scenes, SimulatedLink, model_designs_and_scenes};
use crate::scenario::Settings;
use crate::scenario::run::SYMBOLS;
use crate::scenario::stopping::Trials;
use crossbeam_channel::{Receiver, Sender};
use std::path::Path;

/// A payload waits for frames with data, so its run gives up after so many in a row without.
const MOST_EMPTY_FRAMES: u64 = 100;

pub fn check_saving(settings: &Settings, channel: Option<&Path>) -> Result<()> {
    require!(
        settings.chain.frame.is_some() || channel.is_none(),
        "--save-channel saves a sounded channel; add --frames"
    );
    Ok(())
}

pub fn run(settings: &Settings, monitor: &Monitor) -> Result<Report> {
    let rig = Rig::new(settings, monitor)?;
    let mut report = if rig.chain.frames.is_some() { with_frames(&rig) } else { with_known_channel(&rig) }?;
    report.add_notes(settings.note_on_passes(report.fields.symbols));
    if settings.trials.is_some() {
        report.fields.config.insert(SYMBOLS.key().to_owned(), report.fields.symbols.into());
    }
    rig.finish_payload(&mut report);
    Ok(report)
}

fn with_known_channel(rig: &Rig) -> Result<Report> {
    let (designs, scenes) = model_designs_and_scenes(rig)?;
    let users: Vec<usize> = (0..rig.chain.setup().users).collect();
    let meter = rig.meter(&users, rig.settings.clusters(rig.settings.run.symbols))?;
    let link = SimulatedLink::new(rig.settings, &rig.chain, meter);
    let mut sink = KnownChannelSink { scenes, link, monitor: rig.monitor, early_stop: EarlyStop::new(rig.settings) };
    let mut report = rig.report(&rig.stream(designs, &mut sink));
    sink.link.end_channel();
    report.add_errors(sink.link.checker(), rig.settings);
    Ok(report)
}

/// Applies the stopping rule to a run that was given no length.
struct EarlyStop {
    rule: Option<Trials>,
    trials_done: u64,
    has_enough: bool,
}

impl EarlyStop {
    fn new(settings: &Settings) -> EarlyStop {
        EarlyStop { rule: settings.trials, trials_done: 0, has_enough: false }
    }

    /// Tells it that the symbols before `end` are received. It asks for the `total` if they complete a trial.
    fn advance(&mut self, end: u64, total: impl FnOnce() -> Counts) {
        if let Some(rule) = self.rule.filter(|rule| end / rule.trial_symbols > self.trials_done) {
            self.trials_done = end / rule.trial_symbols;
            self.has_enough = rule.progress_by_errors(&total(), self.trials_done, 1) >= 1.0;
        }
    }
}

struct KnownChannelSink<'a> {
    early_stop: EarlyStop,
    scenes: Scenes,
    link: SimulatedLink,
    monitor: &'a Monitor,
}

impl BatchSink for KnownChannelSink<'_> {
    fn form(&self) -> Form {
        Form::Float
    }

    fn consume(&mut self, batch: &Batch) -> Result<()> {
        self.link.receive(batch, self.scenes.at(batch.ticket.first)?);
        let end = batch.ticket.first + batch.ticket.count as u64;
        self.early_stop.advance(end, || self.link.total_before(end));
        self.monitor.show(self.link.checker(), |_| ());
        Ok(())
    }

    fn has_enough(&self) -> bool {
        self.early_stop.has_enough
    }
}

/// Each frame is precoded from the sounding in the frame before, so the first one on a new channel has no data.
fn with_frames(rig: &Rig) -> Result<Report> {
    let settings = rig.settings;
    let receiver = rig.frame_receiver((0..settings.setup().users).collect())?;
    let (scenes, scene_writer) = Scenes::starting_with(Scene::at(&settings.air, 0), &settings.run);
    let (to_designer, from_sink) = crossbeam_channel::bounded(1);
    let (to_sink, from_designer) = crossbeam_channel::bounded(1);
    // The queue is empty, so the one buffer fits.
    let _ = to_sink.try_send(Box::new(receiver.sounding().clone()));
    let mut designer =
        FrameDesigner { rig, workshop: Workshop::new(&rig.chain), scene_writer, from_sink, to_sink, next_symbol: 0 };
    let mut sink = FrameSink {
        rig,
        scenes,
        air: NoisyAir::new(settings, &receiver),
        receiver,
        to_designer,
        from_designer,
        early_stop: EarlyStop::new(settings),
        frames_with_data: 0,
        empty_frames: 0,
    };
    let schedule = Schedule::Every(settings.chain.frame_period(), Box::new(|| designer.update()));
    let mut report = rig.report(&rig.stream(Designs { first: None, schedule }, &mut sink));
    report.add_frames(&sink.receiver, settings, Some(sink.frames_with_data));
    let weak = "the preamble and the sounding have no array gain, so they can be too weak where the data are not";
    if sink.receiver.log().decoded == 0 && !report.interrupted() {
        report.fail(match sink.receiver.user_logs().any(|log| log.sounded > 0) && sink.frames_with_data == 0 {
            true => failure!(
                "no frame had data, because the first on each channel only sounds it; raise --symbols, and --coherence, --drop or --series"
            ),
            false => failure!("no frame with data was decoded; {weak}, so raise --snr"),
        });
    } else if sink.receiver.user_logs().any(|log| log.decoded < sink.frames_with_data) {
        report.note(note::frames_lost_to_noise());
    }
    report.require_every_user(&sink.receiver);
    Ok(report)
}

/// It goes to the design thread after each frame, and comes back.
type FrameEnd = Box<Sounding>;

struct FrameSink<'a> {
    rig: &'a Rig<'a>,
    scenes: Scenes,
    air: NoisyAir,
    receiver: FrameReceiver,
    to_designer: Sender<FrameEnd>,
    from_designer: Receiver<FrameEnd>,
    early_stop: EarlyStop,
    frames_with_data: u64,
    /// Since the last of those.
    empty_frames: u64,
}

impl BatchSink for FrameSink<'_> {
    fn form(&self) -> Form {
        Form::Float
    }

    fn consume(&mut self, batch: &Batch) -> Result<()> {
        let ticket = &batch.ticket;
        let end = ticket.first + ticket.count as u64;
        for (index, symbol) in (ticket.first..end).enumerate() {
            let channel = &self.scenes.at(symbol)?.channel;
            self.air.pass(channel, batch.waveform.symbol(index), symbol, &mut self.receiver);
        }
        if end.is_multiple_of(self.rig.chain.config.frame_period()) {
            self.frames_with_data += u64::from(ticket.design.is_some());
            self.empty_frames = if ticket.design.is_some() { 0 } else { self.empty_frames + 1 };
            self.end_frame();
            self.early_stop.advance(end, || self.receiver.checker().tally.total);
        }
        if self.rig.freight.is_some() && self.empty_frames >= MOST_EMPTY_FRAMES {
            return Err(failure!(
                "{MOST_EMPTY_FRAMES} frames in a row had no sounded channel to send the payload on; raise --snr or --coherence"
            ));
        }
        Ok(())
    }

    fn has_enough(&self) -> bool {
        self.early_stop.has_enough
    }
}

impl FrameSink<'_> {
    fn end_frame(&mut self) {
        self.receiver.advance(Remaining::AfterThisFrame);
        if let Ok(mut sounding) = self.from_designer.try_recv() {
            sounding.copy_from(self.receiver.sounding());
            // The design thread has gone only if the run is ending.
            let _ = self.to_designer.try_send(sounding);
        }
        let log = self.receiver.log();
        self.rig.monitor.show(self.receiver.checker(), |snapshot| snapshot.frames = Some((log.decoded, log.lost)));
    }
}

struct FrameDesigner<'a> {
    rig: &'a Rig<'a>,
    workshop: Workshop<'a>,
    scene_writer: SceneWriter,
    from_sink: Receiver<FrameEnd>,
    to_sink: Sender<FrameEnd>,
    /// The first symbol of the frame that is designed for.
    next_symbol: u64,
}

impl FrameDesigner<'_> {
    fn update(&mut self) -> Result<Update> {
        let Ok(sounding) = self.from_sink.try_recv() else { return Ok(Update::NotYet) };
        let (air, period) = (&self.rig.settings.air, self.rig.chain.config.frame_period());
        self.next_symbol += period;
        let channel_began = air.drop_around(self.next_symbol).start;
        if channel_began == self.next_symbol {
            self.scene_writer.write(Scene::at(air, self.next_symbol))?;
        }
        let design = self.rig.design_for(&mut self.workshop, &sounding, channel_began / period)?;
        // The sink has gone only if the run is ending.
        let _ = self.to_sink.try_send(sounding);
        Ok(design.map_or(Update::NoDesign, Update::Design))
    }
}
