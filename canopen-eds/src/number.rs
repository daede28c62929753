//! The spellings of numbers and octets.

use std::borrow::Cow;

use canopen_proto::value::{DataType, Kind, low_bits, sign_extend};

use crate::text::{self, hex_byte};

/// Why a reading is not certain.
pub type Doubt = Option<&'static str>;

/// A sum of integers and at most one `$NODEID`.
#[derive(Default)]
pub struct Sum {
    pub value: i128,
    pub node_relative: bool,
    /// Written in hex, octal or binary, and so possibly a two's complement.
    pub is_pattern: bool,
    pub doubt: Doubt,
}

impl Sum {
    /// Files have octal numbers; people who type `010` mean ten.
    pub fn parse(text: &str, octal: bool) -> Option<Self> {
        let mut sum = Self::default();
        let text = &*join_node_id(text);
        let mut rest: &str = text.trim_matches(['(', ')', ' ']);
        loop {
            let negative: bool = rest.starts_with(['-', '−']);
            rest = rest.strip_prefix(['+', '-', '−']).unwrap_or(rest);
            let (term, tail) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
            let term: &str = term.trim();
            if term
                .trim_matches(['$', '(', ')', '{', '}', '<', '>', '[', ']'])
                .eq_ignore_ascii_case("nodeid")
            {
                if negative || std::mem::replace(&mut sum.node_relative, true) {
                    return None;
                }
            } else {
                let term: i128 = sum.term(term, octal)?.into();
                sum.value += if negative { -term } else { term };
            }
            // Without the node-ID, `1-5` and `2024-01-31` are no arithmetic.
            if tail.is_empty() {
                let terms: usize = text
                    .split(['+', '-'])
                    .filter(|term| !term.is_empty())
                    .count();
                return (sum.node_relative || terms == 1 || !text.contains('-')).then_some(sum);
            }
            rest = tail;
        }
    }

    fn term(&mut self, term: &str, octal: bool) -> Option<u64> {
        let (digits, radix): (&str, u32) = match term.as_bytes() {
            [b'0', b'x' | b'X', ..] => (&term[2..], 16),
            [.., b'h' | b'H'] => (&term[..term.len() - 1], 16),
            [b'0', b'b', _, ..] => (&term[2..], 2),
            [b'0', _, ..] if octal && !term.contains(['8', '9']) => (term, 8),
            _ => (term, 10),
        };
        self.is_pattern |= radix != 10;
        // Manuals group hex digits: `8000 0000h`.
        let value: u64 = match radix == 16 && term.ends_with(['h', 'H']) && digits.contains(' ') {
            true => u64::from_str_radix(&digits.replace(' ', ""), 16),
            false => u64::from_str_radix(digits, radix),
        }
        .ok()?;
        if radix == 8 && value > 7 {
            self.doubt = Some("a leading zero makes it octal");
        } else if radix == 10 && octal && term.len() > 1 && term.starts_with('0') {
            self.doubt = Some("it has a leading zero but is not octal");
        }
        Some(value)
    }

    /// The raw form, if the type holds the number or the number is a bit pattern of its width.
    pub fn exact(&self, data_type: DataType) -> Option<u64> {
        let bits: u8 = data_type.bits()?;
        let raw: u64 = low_bits(self.value as u64, bits);
        let (unsigned, signed) = (
            self.value == raw.into(),
            self.value == sign_extend(raw, bits).into(),
        );
        let fits: bool = match data_type.kind() {
            Kind::Signed => signed || (unsigned && self.is_pattern),
            Kind::Boolean => unsigned && !self.node_relative,
            _ => unsigned || (self.node_relative && self.value == -1),
        };
        fits.then_some(raw)
    }

    /// The raw form of a number that was printed with the wrong sign or width.
    pub fn wrapped(&self, data_type: DataType) -> Option<u64> {
        let bits: u8 = data_type.bits()?;
        if data_type == DataType::Boolean {
            return (self.value == 0xFF || self.value == -1).then_some(1);
        }
        let raw: u64 = low_bits(self.value as u64, bits);
        let signed: i64 = sign_extend(raw, bits);
        let widened = |wide: u8| self.value == low_bits(signed as u64, wide).into();
        let is_signed: bool = data_type.kind() == Kind::Signed;
        (self.value == signed.into() || (is_signed && [bits, 16, 32, 64].into_iter().any(widened)))
            .then_some(raw)
    }
}

/// Manuals write `node-ID`, whose hyphen is no minus.
fn join_node_id(text: &str) -> Cow<'_, str> {
    if !text.bytes().any(|byte| byte.eq_ignore_ascii_case(&b'n')) {
        return text.into();
    }
    let spellings = ["node-id", "node id", "node_id", "node–id"];
    (spellings.iter())
        .fold(text.to_ascii_lowercase(), |text, spelling| {
            text.replace(spelling, "nodeid")
        })
        .into()
}

/// A count, flag or code.
pub fn plain<N: TryFrom<i128>>(value: &str) -> Option<N> {
    let token: &str = text::token(value);
    let value: i128 = match Sum::parse(token, true) {
        Some(sum) => (!sum.node_relative).then_some(sum.value)?,
        None => truth(token)?.into(),
    };
    value.try_into().ok()
}

pub fn truth(token: &str) -> Option<bool> {
    let is = |word: &str| token.eq_ignore_ascii_case(word);
    match (is("true") || is("yes"), is("false") || is("no")) {
        (false, false) => None,
        (truth, _) => Some(truth),
    }
}

/// A decimal REAL in raw form. One that overflows the type is none.
pub fn real(token: &str, data_type: DataType) -> Option<u64> {
    let (raw, infinite): (u64, bool) = match data_type {
        DataType::Real32 => token
            .parse()
            .map(|real: f32| (real.to_bits().into(), real.is_infinite())),
        _ => token
            .parse()
            .map(|real: f64| (real.to_bits(), real.is_infinite())),
    }
    .ok()?;
    (!infinite || token.contains(['i', 'I'])).then_some(raw)
}

/// `01a0ff`, `0x01A0FF`, `01 A0 FF` or `0x1, 0xA0, 0xFF`.
pub fn octets(token: &str) -> Option<(Vec<u8>, Doubt)> {
    let (mut bytes, mut doubt): (Vec<u8>, Doubt) = (Vec::new(), None);
    let groups = token.split(|c: char| c.is_whitespace() || matches!(c, ',' | ':' | '-'));
    for group in groups.filter(|group| !group.is_empty()) {
        let digits: &[u8] = match group.as_bytes() {
            [b'0', b'x' | b'X', digits @ ..] if !digits.is_empty() => digits,
            digits => digits,
        };
        if digits.len() % 2 == 1 {
            doubt = Some("an odd count of hex digits gets a leading zero");
        }
        for pair in digits.rchunks(2).rev() {
            bytes.push(hex_byte(pair)?);
        }
    }
    Some((bytes, doubt))
}
