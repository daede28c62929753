//! The errors of CiA 309-3.

use std::fmt;

use canopen_proto::sdo::AbortCode;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Code {
    Unsupported = 100,
    Syntax = 101,
    State = 102,
    Timeout = 103,
    NoDefaultNode = 105,
    UnsupportedNet = 106,
    UnsupportedNode = 107,
    PdoTooLong = 401,
    LssManufacturer = 501,
    LssNodeId = 502,
    LssBitRate = 503,
    LssStore = 504,
    LssMedium = 505,
    OutOfMemory = 600,
}

impl Code {
    pub fn because(self, cause: impl ToString) -> Refusal {
        Refusal::Gateway(self, cause.to_string())
    }
}

/// Displays as the reply, after its sequence number.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    Gateway(Code, String),
    Abort(AbortCode, String),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (code, cause) = match self {
            Self::Gateway(code, cause) => ((*code as u16).to_string(), cause),
            Self::Abort(code, cause) => (format!("0x{:08X}", code.raw()), cause),
        };
        write!(f, "ERROR:{code} #{}", cause.replace(char::is_control, " "))
    }
}

pub fn expected(what: impl fmt::Display) -> Refusal {
    Code::Syntax.because(format_args!("expected {what}"))
}
