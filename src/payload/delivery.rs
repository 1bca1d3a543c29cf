//! From decoded messages to the users' outlets. The receiver only queues them, and a thread of its own does the rest.

use super::folder::{self, Ending};
use super::ledger::{Account, Ledger};
use super::loader::{Packing, Sent, SentStream};
use super::outlet::{Destination, Outlet};
use super::packet::{self, Format, Header};
use super::{POLL_INTERVAL, spawn};
use crate::base::error::{Error, Result, failure};
use crate::formats::output::InputFiles;
use crate::receive::MessageSink;
use rtrb::{Consumer, Producer, RingBuffer};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

const QUEUE_BYTES: usize = 1 << 22;

/// The receiver's end. Each record is a user's number, then a packet that is no longer scrambled.
pub struct Unpacker {
    queue: Producer<u8>,
    record: Vec<u8>,
}

impl MessageSink for Unpacker {
    fn take(&mut self, user: usize, codeword: u64, message: &[u8]) {
        self.record[0] = user as u8;
        for (byte, bits) in self.record[1..].iter_mut().zip(message.as_chunks().0) {
            // The product moves the lowest bit of each byte to its place in the highest.
            *byte = (u64::from_le_bytes(*bits).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
        }
        packet::scramble(&mut self.record[1..], user, codeword);
        // Only a disk that is slower than the link makes it wait.
        while self.queue.push_entire_slice(&self.record).is_err() && !self.queue.is_abandoned() {
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

#[derive(Default)]
struct Signals {
    is_closed: AtomicBool,
    all_have_ended: AtomicBool,
}

/// What a [`Delivery`] has done.
#[derive(Default)]
pub struct Delivered {
    pub accounts: Vec<Account>,
    /// The new names of the files that an earlier run with more users had left.
    pub set_aside: Vec<PathBuf>,
    /// The first failure.
    pub error: Option<Error>,
}

pub struct Delivery {
    /// With the scenario's count of users.
    folder: Option<(PathBuf, usize)>,
    signals: Arc<Signals>,
    failure: Arc<OnceLock<Error>>,
    thread: Option<JoinHandle<Vec<Ledger>>>,
}

impl Delivery {
    /// For these `users`. `failure` is shared with a transmitter in the same run, if there is one.
    pub fn open(
        destination: Option<&Destination>,
        users: &[usize],
        Packing { packet_bytes, users: all_users, .. }: Packing,
        inputs: &InputFiles,
        failure: Option<Arc<OnceLock<Error>>>,
    ) -> Result<(Delivery, Unpacker)> {
        let folder =
            if let Some(Destination::Folder(path)) = destination { Some((path.clone(), all_users)) } else { None };
        folder.iter().try_for_each(|(path, _)| folder::prepare(path, inputs))?;
        let ledger = |&user: &usize| Ok(Ledger::new(user, Outlet::open(destination, user, inputs)?, failure.is_none()));
        let mut ledgers = users.iter().map(ledger).collect::<Result<Vec<Ledger>>>()?;
        let (producer, consumer) = RingBuffer::new(QUEUE_BYTES);
        let (signals, failure) = (Arc::new(Signals::default()), failure.unwrap_or_default());
        let shared = (signals.clone(), failure.clone());
        let thread = spawn("deliver", move || {
            if let Err(error) = deliver(consumer, 1 + packet_bytes, &mut ledgers, &shared.0) {
                shared.1.get_or_init(|| error);
            }
            ledgers
        })?;
        let unpacker = Unpacker { queue: producer, record: vec![0; 1 + packet_bytes] };
        Ok((Delivery { folder, signals, failure, thread: Some(thread) }, unpacker))
    }

    /// Whether more packets would be of no use.
    #[cfg_attr(not(feature = "soapy"), allow(dead_code, reason = "only radios use it"))]
    pub fn is_over(&self) -> bool {
        self.signals.all_have_ended.load(Ordering::Relaxed) || self.failure.get().is_some()
    }

    fn stop(&mut self) -> Option<Vec<Ledger>> {
        self.signals.is_closed.store(true, Ordering::Release);
        self.thread.take()?.join().ok()
    }

    /// Delivers what is queued and closes the outlets.
    pub fn finish(mut self, sent: Option<&Sent>, run_failed: bool) -> Delivered {
        let Some(ledgers) = self.stop() else {
            return Delivered { error: Some(failure!("the deliver thread panicked")), ..Delivered::default() };
        };
        let mut errors = Vec::from_iter(self.failure.get().cloned());
        let has_failed = run_failed || !errors.is_empty();
        // A run that has nothing to show leaves the folder as it was.
        let has_nothing =
            ledgers.iter().all(|ledger| ledger.account.good_packets == 0) && (has_failed || sent.is_none());
        let mut accounts = Vec::new();
        for mut ledger in ledgers {
            if let Some(sent) = sent {
                let SentStream { end, is_whole, has_datagrams } = sent.streams[ledger.account.user];
                ledger.account.datagrams = ledger.account.datagrams.or(has_datagrams.then_some(0));
                ledger.account.ended = is_whole;
                errors.extend(ledger.reach(end).err());
            }
            let Ledger { mut account, outlet, .. } = ledger;
            if let (Outlet::File(files), false) = (outlet, has_nothing) {
                let (path, closed) = files.close(match (account.is_whole(), has_failed) {
                    (true, false) => Ending::Whole,
                    (true, true) => Ending::WholeInAFailedRun,
                    (false, _) => Ending::Incomplete,
                });
                account.file = Some(path.display().to_string());
                errors.extend(closed.err());
            }
            accounts.push(account);
        }
        let folder = self.folder.as_ref().filter(|_| !has_nothing && !has_failed);
        let set_aside = folder.map_or(Ok(Vec::new()), |(path, users)| folder::set_stale_files_aside(path, *users));
        errors.extend(set_aside.clone().err());
        Delivered { accounts, set_aside: set_aside.unwrap_or_default(), error: errors.into_iter().next() }
    }
}

impl Drop for Delivery {
    fn drop(&mut self) {
        self.stop();
    }
}

fn deliver(mut queue: Consumer<u8>, record_bytes: usize, ledgers: &mut [Ledger], signals: &Signals) -> Result<()> {
    let mut record = vec![0; record_bytes];
    loop {
        let is_closed = signals.is_closed.load(Ordering::Acquire);
        while queue.pop_entire_slice(&mut record).is_ok() {
            let ledger = ledgers.iter_mut().find(|ledger| ledger.account.user == usize::from(record[0]));
            let Some((ledger, format)) = ledger.zip(Format::of(&record[1..])) else { continue };
            if format > Format::CURRENT {
                let (theirs, ours) = (format.0, Format::CURRENT.0);
                return Err(failure!(
                    "the packets have format {theirs}, and this signbeam reads up to {ours}; update signbeam"
                ));
            }
            if let Some((header, body)) = Header::read(&record[1..], format) {
                ledger.account.format.get_or_insert(format);
                ledger.take(header, body)?;
            }
        }
        if is_closed {
            return Ok(());
        }
        signals.all_have_ended.store(ledgers.iter().all(|ledger| ledger.account.ended), Ordering::Relaxed);
        std::thread::sleep(POLL_INTERVAL);
    }
}
