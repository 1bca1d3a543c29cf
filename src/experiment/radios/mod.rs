//! The radios of a run: opening them, the sink into one, and the threads that listen.

mod ageing;
mod ages;
mod listen;
mod motion_gauge;
mod open;
mod reception;
mod record;
mod sink;

pub use ageing::Ageing;
pub use listen::listening;
pub use open::Radios;
pub use reception::{Feedback, Reception};
pub use sink::RadioSink;
