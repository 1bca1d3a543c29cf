//! Keeps the freeing of memory off the hot threads.

use std::sync::Arc;

/// Holds on to every value that it shares out, so that no hot thread is the last to let go of one.
pub struct Retainer<T>(Vec<Arc<T>>);

impl<T> Retainer<T> {
    pub fn new(already_shared: Option<Arc<T>>) -> Retainer<T> {
        Retainer(Vec::from_iter(already_shared))
    }

    pub fn share(&mut self, value: Arc<T>) -> Arc<T> {
        self.0.push(value.clone());
        value
    }

    /// Frees the values that all others have let go of.
    pub fn free_unused(&mut self) {
        self.0.retain(|value| Arc::strong_count(value) > 1);
    }
}
