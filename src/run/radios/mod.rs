//! The radios of a run: opening them, the sink into one, and the threads that listen.

mod ages;
mod listen;
mod open;
mod reception;
mod record;
mod sink;

pub use listen::listening;
pub use open::Radios;
pub use reception::Reception;
