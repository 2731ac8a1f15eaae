//! Failures: a kind, which becomes the C status, and a message that names the cause.

use std::any::Any;
use std::fmt;

use dense::Halt;

/// The numbers are those of `hss_status`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Argument = 1,
    State,
    Callback,
    NotFinite,
    Singular,
    Accuracy,
    Memory,
    Cancelled,
    Io,
    Format,
    Unsupported,
    Internal,
}

impl Kind {
    /// In the order of their numbers.
    pub const ALL: [Self; 12] = {
        use Kind::*;
        [
            Argument,
            State,
            Callback,
            NotFinite,
            Singular,
            Accuracy,
            Memory,
            Cancelled,
            Io,
            Format,
            Unsupported,
            Internal,
        ]
    };
}

#[derive(Clone, Debug)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Error>;

/// An [`Error`] of the named kind with a formatted message.
#[macro_export]
macro_rules! error {
    ($kind:ident, $($message:tt)*) => {
        $crate::error::Error { kind: $crate::error::Kind::$kind, message: format!($($message)*) }
    };
}

/// Returns an [`error!`] unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($error:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($($error)*));
        }
    };
}

pub use {ensure, error};

impl Error {
    /// Ends the call from where no `Result` can be returned, as a [`Halt`] does. Nothing is printed.
    pub fn unwind(self) -> ! {
        std::panic::resume_unwind(Box::new(self))
    }

    /// What a payload caught by `catch_unwind` means to the user.
    pub fn from_unwind(payload: Box<dyn Any + Send>) -> Self {
        if let Some(error) = payload.downcast_ref::<Self>() {
            return error.clone();
        }
        match payload.downcast_ref() {
            Some(Halt::OutOfMemory(bytes)) => error!(Memory, "the system refused a block of {bytes} bytes"),
            Some(Halt::Stopped) => error!(Cancelled, "the progress callback cancelled the call"),
            None => {
                let text = payload.downcast_ref::<String>().map(String::as_str);
                let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
                error!(Internal, "a bug in hsssolve stopped the call: {text}")
            }
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
