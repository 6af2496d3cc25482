//! What went wrong, sorted by whose move is next. Inside the crate it is a [`Cause`], which code can tell apart.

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
pub type PublicResult<T> = std::result::Result<T, Error>;

/// As [`Error`], with the failures that a caller can recover from.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Cause {
    #[error("{0}")]
    Input(String),
    #[error("{0}")]
    Failure(String),
    /// The field outgrew every stable solution.
    #[error("{0}")]
    BlowUp(String),
    /// A wave grew in the PML.
    #[error("{0}")]
    Growth(String),
    #[error("{0}")]
    GpuOutOfMemory(String),
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Cause>;

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Input(message) => Self::Input(message),
            Cause::Failure(message)
            | Cause::BlowUp(message)
            | Cause::Growth(message)
            | Cause::GpuOutOfMemory(message) => Self::Failure(message),
            Cause::Interrupted => Self::Interrupted,
        }
    }
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => Self::Input(message),
            Error::Failure(message) => Self::Failure(message),
            Error::Interrupted => Self::Interrupted,
        }
    }
}

impl Cause {
    /// Whether the run itself failed.
    pub fn is_failure(&self) -> bool {
        matches!(self, Self::Failure(_) | Self::BlowUp(_) | Self::Growth(_) | Self::GpuOutOfMemory(_))
    }

    /// The same cause, with its message changed.
    pub fn reworded(mut self, reword: impl FnOnce(&str) -> String) -> Self {
        match &mut self {
            Self::Input(message)
            | Self::Failure(message)
            | Self::BlowUp(message)
            | Self::Growth(message)
            | Self::GpuOutOfMemory(message) => *message = reword(message),
            Self::Interrupted => {}
        }
        self
    }

    /// Puts `context` (a key, a file, a shot) in front of the message.
    pub fn within(self, context: impl std::fmt::Display) -> Self {
        self.reworded(|message| format!("{context}: {message}"))
    }
}

macro_rules! bad_input {
    ($($text:tt)*) => { $crate::error::Cause::Input(format!($($text)*)) };
}

macro_rules! failure {
    ($($text:tt)*) => { $crate::error::Cause::Failure(format!($($text)*)) };
}

/// As [`require`], in a function of the public API.
macro_rules! require_of_caller {
    ($condition:expr, $($text:tt)*) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Input(format!($($text)*)));
        }
    }};
}

/// Returns an input error unless the condition holds. A comparison with NaN does not hold.
macro_rules! require {
    ($condition:expr, $($text:tt)*) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Cause::Input(format!($($text)*)));
        }
    }};
}

pub(crate) use {bad_input, failure, require, require_of_caller};

pub fn unreadable(cause: impl std::fmt::Display) -> Cause {
    bad_input!("the file is cut short or damaged ({cause}). Copy or write it again")
}
