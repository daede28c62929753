//! TIME_OF_DAY and TIME_DIFFERENCE: days and milliseconds in six bytes.

use core::{fmt, time::Duration};

use crate::{DecodeError, payload};

const DAY_MS: u32 = 86_400_000;
/// From 1970-01-01 to 1984-01-01.
const UNIX_OFFSET: Duration = Duration::from_secs(5113 * 86_400);
const FIRST_YEAR: u16 = 1984;

/// A span of less than 65,536 days, in milliseconds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TimeDifference {
    days: u16,
    millis: u32,
}

impl TimeDifference {
    /// `None` unless `millis` is less than a day.
    #[inline]
    pub const fn new(days: u16, millis: u32) -> Option<Self> {
        if millis < DAY_MS {
            Some(Self { days, millis })
        } else {
            None
        }
    }

    /// Rounds down to a millisecond; `None` from 65,536 days on.
    pub fn from_duration(duration: Duration) -> Option<Self> {
        let days: u16 = (duration.as_secs() / 86_400).try_into().ok()?;
        Self::new(
            days,
            (duration.as_secs() % 86_400) as u32 * 1000 + duration.subsec_millis(),
        )
    }

    /// The span as a duration.
    pub const fn to_duration(self) -> Duration {
        Duration::from_millis(self.days as u64 * DAY_MS as u64 + self.millis as u64)
    }

    /// The whole days.
    pub const fn days(self) -> u16 {
        self.days
    }

    /// The milliseconds beyond the whole days.
    pub const fn millis(self) -> u32 {
        self.millis
    }

    /// Reads six bytes. The four reserved bits are ignored.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        let [millis @ .., low, high] = payload::head::<6>(data)?;
        let millis: u32 = u32::from_le_bytes(millis) & 0x0FFF_FFFF;
        Self::new(u16::from_le_bytes([low, high]), millis).ok_or(DecodeError::Milliseconds(millis))
    }

    /// The six bytes.
    #[inline]
    pub const fn encode(self) -> [u8; 6] {
        let ([a, b, c, d], [low, high]) = (self.millis.to_le_bytes(), self.days.to_le_bytes());
        [a, b, c, d, low, high]
    }

    fn fmt_clock(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds: u32 = self.millis / 1000;
        write!(
            f,
            "{:02}:{:02}:{:02}.{:03}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            self.millis % 1000
        )
    }
}

impl fmt::Display for TimeDifference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} d ", self.days)?;
        self.fmt_clock(f)
    }
}

/// A moment from 1984-01-01 to 2163-06-06, and the payload of TIME. It has no time zone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct TimeOfDay(TimeDifference);

impl TimeOfDay {
    /// `millis` after midnight, `days` after 1984-01-01; `None` unless `millis` is less than a day.
    pub const fn new(days: u16, millis: u32) -> Option<Self> {
        match TimeDifference::new(days, millis) {
            Some(since_epoch) => Some(Self(since_epoch)),
            None => None,
        }
    }

    /// `millis` after midnight on a Gregorian date; `None` if it does not exist or is out of range.
    pub fn from_date(year: u16, month: u8, day: u8, millis: u32) -> Option<Self> {
        if year < FIRST_YEAR
            || !(1..=12).contains(&month)
            || !(1..=month_days(year, month)).contains(&day)
        {
            return None;
        }
        let earlier_months: u32 = (1..month)
            .map(|month| u32::from(month_days(year, month)))
            .sum();
        Self::new(
            (days_before(year) + earlier_months + u32::from(day) - 1)
                .try_into()
                .ok()?,
            millis,
        )
    }

    /// The moment that long after 1970-01-01; `None` if out of range.
    pub fn from_unix(since_1970: Duration) -> Option<Self> {
        TimeDifference::from_duration(since_1970.checked_sub(UNIX_OFFSET)?).map(Self)
    }

    /// The time since 1970-01-01.
    pub const fn to_unix(self) -> Duration {
        self.0.to_duration().saturating_add(UNIX_OFFSET)
    }

    /// The Gregorian year, month and day.
    pub fn date(self) -> (u16, u8, u8) {
        let days: u32 = self.days().into();
        // Counting 365 days a year overshoots by one year at most.
        let mut year: u16 = FIRST_YEAR + self.days() / 365;
        if days_before(year) > days {
            year -= 1;
        }
        let mut rest: u32 = days - days_before(year);
        let mut month: u8 = 1;
        while let Some(later) = rest.checked_sub(month_days(year, month).into()) {
            rest = later;
            month += 1;
        }
        (year, month, rest as u8 + 1)
    }

    /// The days since 1984-01-01.
    pub const fn days(self) -> u16 {
        self.0.days
    }

    /// The milliseconds since midnight.
    pub const fn millis(self) -> u32 {
        self.0.millis
    }

    /// Reads six bytes. The four reserved bits are ignored.
    #[inline]
    pub fn decode(data: &[u8]) -> Result<Self, DecodeError> {
        TimeDifference::decode(data).map(Self)
    }

    /// The six bytes.
    #[inline]
    pub const fn encode(self) -> [u8; 6] {
        self.0.encode()
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (year, month, day) = self.date();
        write!(f, "{year}-{month:02}-{day:02} ")?;
        self.0.fmt_clock(f)
    }
}

/// The days from 1984-01-01 to the first of January of `year`.
fn days_before(year: u16) -> u32 {
    let since_year_one = |year: u32| -> u32 { year * 365 + year / 4 - year / 100 + year / 400 };
    since_year_one(u32::from(year) - 1) - since_year_one(u32::from(FIRST_YEAR) - 1)
}

fn month_days(year: u16, month: u8) -> u8 {
    match month {
        2 => {
            28 + u8::from(
                year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400)),
            )
        }
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}
