//! The rules that turn a frame receiver's measurements into diagnostics. `base/note.rs` words them.

mod causes;
mod doubts;
mod echoes;

pub use causes::{Circumstances, causes};
pub use doubts::doubts;
pub use echoes::echoes;

use crate::base::Diagnostic;

/// Each diagnostic once, with all the users whom it is about.
fn by_users(found: &[(usize, Diagnostic)]) -> Vec<Diagnostic> {
    let with_users = |(_, diagnostic): &(usize, Diagnostic)| {
        let users: Vec<usize> = found.iter().filter(|(_, other)| other == diagnostic).map(|&(user, _)| user).collect();
        diagnostic.clone().of_users(&users)
    };
    let is_first = |index: &usize| found[..*index].iter().all(|(_, earlier)| *earlier != found[*index].1);
    (0..found.len()).filter(is_first).map(|index| with_users(&found[index])).collect()
}
