//! The one error type, split as the exit status is.

/// Why a call did not finish. The text is one sentence that names the cause and, for bad input, the mend.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option or a file is wrong. The program exits with status 2.
    #[error("{0}")]
    Input(String),
    /// The run failed on good input. The program exits with status 1.
    #[error("{0}")]
    Run(String),
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Builds an [`Error::Input`] from a format string.
macro_rules! bad_input {
    ($($text:tt)*) => { $crate::base::error::Error::Input(format!($($text)*)) };
}

/// Builds an [`Error::Run`] from a format string.
macro_rules! failure {
    ($($text:tt)*) => { $crate::base::error::Error::Run(format!($($text)*)) };
}

/// Returns an [`Error::Input`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($text:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::error::bad_input!($($text)*));
        }
    };
}

pub(crate) use {bad_input, failure, require};
