//! The one error type, sorted by whose move is next.

/// What went wrong. Every message names the cause and, where there is one, the mend.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The config or an input file cannot be used. The command line exits with 2.
    #[error("{0}")]
    Input(String),
    /// The run itself failed: a blow-up, a full disk, a lost GPU. The command line exits with 1.
    #[error("{0}")]
    Failure(String),
    /// The caller asked the run to stop.
    #[error("interrupted")]
    Interrupted,
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Puts `context` (a key, a file, a shot) in front of the message.
    pub(crate) fn within(self, context: impl std::fmt::Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{context}: {message}")),
            Self::Failure(message) => Self::Failure(format!("{context}: {message}")),
            Self::Interrupted => Self::Interrupted,
        }
    }
}

macro_rules! bad_input {
    ($($text:tt)*) => { $crate::Error::Input(format!($($text)*)) };
}

macro_rules! failure {
    ($($text:tt)*) => { $crate::Error::Failure(format!($($text)*)) };
}

/// Returns an input error unless the condition holds. A comparison with NaN does not hold.
macro_rules! require {
    ($condition:expr, $($text:tt)*) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Input(format!($($text)*)));
        }
    }};
}

pub(crate) use {bad_input, failure, require};

pub fn unreadable(cause: impl std::fmt::Display) -> Error {
    bad_input!("the file is cut short or damaged ({cause}). Copy or write it again")
}
