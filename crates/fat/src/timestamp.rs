//! Dates and times as FAT stores them: wall-clock, with no zone, from 1980 to 2107.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use chrono::{DateTime, Datelike, NaiveDate, Timelike};

use crate::units::narrow;

const EARLIEST: i64 = 315_532_800; // 1980-01-01T00:00:00
const LATEST: i64 = 4_354_819_199; // 2107-12-31T23:59:59

/// A wall-clock time with no zone, between 1980 and 2107.
///
/// ```
/// use fatkit_fat::Timestamp;
///
/// assert_eq!(Timestamp::from_seconds(1_714_566_600).to_string(), "2024-05-01T12:30:00");
/// assert_eq!(Timestamp::from_seconds(0).to_string(), "1980-01-01T00:00:00");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Timestamp {
    seconds: i64,
    centiseconds: u8,
    /// Minutes east of UTC, if known. It tells apart the two hours that a clock shows alike when
    /// summer time ends, and counts in no comparison.
    utc_offset: Option<i16>,
}

impl Ord for Timestamp {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.seconds, self.centiseconds).cmp(&(other.seconds, other.centiseconds))
    }
}

impl PartialOrd for Timestamp {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Timestamp {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Timestamp {}

impl Hash for Timestamp {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.seconds, self.centiseconds).hash(state);
    }
}

impl Timestamp {
    /// The time at which a clock shows `seconds` since 1970-01-01T00:00:00, held to FAT's range.
    pub fn from_seconds(seconds: i64) -> Self {
        Self {
            seconds: seconds.clamp(EARLIEST, LATEST),
            centiseconds: 0,
            utc_offset: None,
        }
    }

    /// What a clock shows at a Unix time, if it is `east` seconds ahead of UTC.
    pub(crate) fn in_zone(unix_seconds: i64, east: i32) -> Self {
        let shown = unix_seconds + i64::from(east);
        let is_exact = east % 60 == 0 && (EARLIEST..=LATEST).contains(&shown);
        Self {
            utc_offset: (east / 60).try_into().ok().filter(|_| is_exact),
            ..Self::from_seconds(shown)
        }
    }

    /// The Unix time, if the zone is known.
    pub(crate) fn unix_seconds(self) -> Option<i64> {
        (self.utc_offset).map(|minutes| self.seconds - i64::from(minutes) * 60)
    }

    pub(crate) fn nanoseconds(self) -> u32 {
        u32::from(self.centiseconds) * 10_000_000
    }

    /// The seconds that the clock has counted since it showed 1970-01-01T00:00:00.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    pub(crate) fn with_nanoseconds(self, nanoseconds: u32) -> Self {
        Self {
            centiseconds: narrow(nanoseconds / 10_000_000),
            ..self
        }
    }

    /// Zero and impossible dates are no time at all.
    pub(crate) fn decode(date: u16, time: u16, fine: u8) -> Option<Self> {
        let (date, time) = (u32::from(date), u32::from(time));
        let day =
            NaiveDate::from_ymd_opt(1980 + (date >> 9).cast_signed(), date >> 5 & 15, date & 31)?;
        let moment = day.and_hms_opt(time >> 11, time >> 5 & 63, (time & 31) * 2)?;
        let fine = if fine < 200 { fine } else { 0 };
        Some(Self {
            seconds: moment.and_utc().timestamp() + i64::from(fine / 100),
            centiseconds: fine % 100,
            utc_offset: None,
        })
    }

    /// The date word, the time word, and the 10 ms steps within its two seconds.
    pub(crate) fn encode(self) -> (u16, u16, u8) {
        let moment = DateTime::from_timestamp(self.seconds, 0)
            .unwrap_or_default()
            .naive_utc();
        let date = (moment.year() - 1980).cast_unsigned() << 9 | moment.month() << 5 | moment.day();
        let time = moment.hour() << 11 | moment.minute() << 5 | (moment.second() / 2);
        (
            narrow(date),
            narrow(time),
            narrow::<u8, _>(moment.second() % 2 * 100) + self.centiseconds,
        )
    }
}

/// A time as a directory entry has it. Most are never looked at, so they are decoded on demand.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PackedTime {
    pub date: u16,
    pub time: u16,
    /// In steps of 10 ms.
    pub fine: u8,
    /// Minutes east of UTC. Only exFAT records them.
    pub utc_offset: Option<i16>,
}

impl From<Timestamp> for PackedTime {
    fn from(timestamp: Timestamp) -> Self {
        let (date, time, fine) = timestamp.encode();
        Self {
            date,
            time,
            fine,
            utc_offset: timestamp.utc_offset,
        }
    }
}

impl PackedTime {
    pub fn decode(self) -> Option<Timestamp> {
        Some(Timestamp {
            utc_offset: self.utc_offset,
            ..Timestamp::decode(self.date, self.time, self.fine)?
        })
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let moment = DateTime::from_timestamp(self.seconds, 0).unwrap_or_default();
        write!(f, "{}T{}", moment.date_naive(), moment.time())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_the_range_hold_instead_of_wrapping() {
        assert_eq!(Timestamp::from_seconds(i64::MIN).encode(), (0x0021, 0, 0));
        assert_eq!(
            Timestamp::from_seconds(i64::MAX).encode(),
            (0xFF9F, 0xBF7D, 100)
        );
    }

    #[test]
    fn creation_times_keep_steps_of_ten_milliseconds() {
        let time = Timestamp::from_seconds(1_000_000_001).with_nanoseconds(379_999_999);
        let (date, clock, fine) = time.encode();
        assert_eq!(fine, 137);
        assert_eq!(Timestamp::decode(date, clock, fine), Some(time));
    }

    #[test]
    fn zero_and_impossible_dates_are_no_time() {
        assert_eq!(Timestamp::decode(0, 0, 0), None);
        assert_eq!(Timestamp::decode(2 << 5 | 30, 0, 0), None);
    }
}
