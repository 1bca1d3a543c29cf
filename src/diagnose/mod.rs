//! The rules that turn a frame receiver's measurements into diagnostics. `base/note.rs` words them.

mod causes;
mod echoes;
mod impairments;

pub use causes::{Circumstances, causes};
pub use echoes::echoes;
pub use impairments::impairments;

use crate::base::Diagnostic;

/// Each message once, with all the users whom it is about. It keeps the first user's measurement.
fn by_users(found: &[(usize, Diagnostic)]) -> Vec<Diagnostic> {
    let mut grouped: Vec<(&Diagnostic, Vec<usize>)> = Vec::new();
    for (user, diagnostic) in found {
        match grouped.iter_mut().find(|(first, _)| first.message == diagnostic.message) {
            Some((_, users)) => users.push(*user),
            None => grouped.push((diagnostic, vec![*user])),
        }
    }
    grouped.into_iter().map(|(diagnostic, users)| diagnostic.clone().of_users(&users)).collect()
}
