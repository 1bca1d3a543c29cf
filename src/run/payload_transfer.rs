//! A run's payload, from its inlets to its outlets.

use crate::base::error::Result;
use crate::base::random::Purpose;
use crate::formats::output::InputFiles;
use crate::modem::{Coding, Seeded};
use crate::options::Part;
use crate::payload::{Delivery, Loader, Origin, Packing, Store, Unpacker};
use crate::pipeline::Placement;
use crate::receive::MOST_HELD_SYMBOLS;
use crate::scenario::{Command, Destination, PayloadSettings, Settings};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The air time by which a radio's receiver may lag and still know what was sent, and the most memory for that.
const LONGEST_LAG_SECONDS: f64 = 4.0;
const MOST_BYTES_FOR_LAG: usize = 1 << 25;

/// A frame's number wraps after so many.
const NUMBERED_FRAMES: usize = 1 << 16;

/// Each part is taken or locked before the stream starts, or after it has ended.
pub struct PayloadTransfer {
    pub store: Arc<Store>,
    pub packing: Packing,
    pub loader: Mutex<Option<Loader>>,
    pub delivery: Mutex<Option<Delivery>>,
}

pub fn locked<T>(part: &Mutex<T>) -> MutexGuard<'_, T> {
    part.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The codewords between the loader and the receiver's check.
fn places(settings: &Settings, packing: Packing) -> usize {
    let batches = Placement::most_batches(settings.run.cores.len()) + 1;
    let mut count = (batches * settings.chain.batch + MOST_HELD_SYMBOLS).div_ceil(packing.span as usize) + 4;
    if settings.command == Command::Ota {
        let lag = LONGEST_LAG_SECONDS / settings.symbol_seconds() / packing.span as f64;
        count += (lag as usize).min(MOST_BYTES_FOR_LAG / (packing.users * packing.packet_bytes));
    }
    // A power of two of frames keeps their places apart where the numbers wrap.
    let in_frames = |each: usize| (count.div_ceil(each) + 3).next_power_of_two().min(NUMBERED_FRAMES) * each;
    packing.in_a_frame.map_or(count, |each| in_frames(each as usize))
}

impl PayloadTransfer {
    pub fn open(
        settings: &Settings,
        payload: &PayloadSettings,
        Coding { code, span }: &Coding,
    ) -> Result<PayloadTransfer> {
        let setup = settings.setup();
        let packing = Packing {
            users: setup.users,
            packet_bytes: code.message_bits() / 8,
            span: *span as u64,
            in_a_frame: settings.chain.frame.map(|frame| (frame.data * frame.values() / span) as u64),
        };
        let sends = settings.command.has(Part::Payload);
        let stand_in = Seeded { isa: setup.isa, seed: settings.chain.seed, purpose: Purpose::Data };
        let places = if sends { places(settings, packing) } else { 0 };
        let store = Arc::new(Store::new(stand_in, setup.users, code.message_bits(), places));
        // Where no clock runs, waiting costs nothing, and makes the samples the same each time.
        let waits_for = |origin: &Origin| match settings.command {
            Command::Tx(Destination::Recording) => true,
            Command::Loopback { paced: false } => !origin.is_live(),
            _ => false,
        };
        let loader = sends.then(|| Loader::open(&payload.origins, store.clone(), packing, waits_for)).transpose()?;
        Ok(PayloadTransfer { store, packing, loader: Mutex::new(loader), delivery: Mutex::new(None) })
    }

    /// Opens the outlets of the `users` whom the run receives.
    pub fn deliver_to(&self, payload: &PayloadSettings, users: &[usize], inputs: &InputFiles) -> Result<Unpacker> {
        let failure = locked(&self.loader).as_ref().map(|loader| loader.failure.clone());
        let (delivery, unpacker) = Delivery::open(payload.destination.as_ref(), users, self.packing, inputs, failure)?;
        *locked(&self.delivery) = Some(delivery);
        Ok(unpacker)
    }
}
