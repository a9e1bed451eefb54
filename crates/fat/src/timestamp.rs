//! Dates and times as FAT stores them: wall-clock, with no zone, from 1980 to 2107.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};

use crate::units::narrow;

const EARLIEST: i64 = 315_532_800; // 1980-01-01T00:00:00
const LATEST: i64 = 4_354_819_199; // 2107-12-31T23:59:59

const SECONDS_PER_DAY: u32 = 86_400;

fn is_leap(year: u32) -> bool {
    year.is_multiple_of(4) && year != 2100
}

/// From 1980 to the start of `year`.
fn days_before(year: u32) -> u32 {
    (year - 1980) * 365 + (year - 1977) / 4 - u32::from(year > 2100)
}

fn month_lengths(year: u32) -> [u32; 12] {
    let february = 28 + u32::from(is_leap(year));
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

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
        let (year, month, day) = (1980 + (date >> 9), date >> 5 & 15, date & 31);
        let (hour, minute, second) = (time >> 11, time >> 5 & 63, (time & 31) * 2);
        let moment = Self::from_fields([year, month, day, hour, minute, second])?;
        let fine = if fine < 200 { fine } else { 0 };
        Some(Self {
            seconds: moment.seconds + i64::from(fine / 100),
            centiseconds: fine % 100,
            utc_offset: None,
        })
    }

    /// The inverse of `fields`, for a day that exists and is in range.
    pub(crate) fn from_fields([year, month, day, hour, minute, second]: [u32; 6]) -> Option<Self> {
        let months = month_lengths(year);
        let (length, earlier) = months.get(..month as usize)?.split_last()?;
        let is_possible = (1980..=2107).contains(&year)
            && (1..=*length).contains(&day)
            && hour < 24
            && minute < 60
            && second < 60;
        is_possible.then(|| {
            let days = days_before(year) + earlier.iter().sum::<u32>() + day - 1;
            let elapsed = days * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second;
            Self::from_seconds(EARLIEST + i64::from(elapsed))
        })
    }

    /// The year, month, day, hour, minute and second.
    fn fields(self) -> [u32; 6] {
        let elapsed: u32 = narrow(self.seconds - EARLIEST);
        let (days, second) = (elapsed / SECONDS_PER_DAY, elapsed % SECONDS_PER_DAY);
        // Leap days make this at most one too late.
        let year = 1980 + days / 365;
        let year = year - u32::from(days_before(year) > days);
        let (mut month, mut day) = (1, days - days_before(year));
        for length in month_lengths(year) {
            if day < length {
                break;
            }
            (month, day) = (month + 1, day - length);
        }
        [
            year,
            month,
            day + 1,
            second / 3600,
            second / 60 % 60,
            second % 60,
        ]
    }

    /// The date word, the time word, and the 10 ms steps within its two seconds.
    pub(crate) fn encode(self) -> (u16, u16, u8) {
        let [year, month, day, hour, minute, second] = self.fields();
        let date = (year - 1980) << 9 | month << 5 | day;
        let time = hour << 11 | minute << 5 | (second / 2);
        (
            narrow(date),
            narrow(time),
            narrow::<u8, _>(second % 2 * 100) + self.centiseconds,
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
        let [year, month, day, hour, minute, second] = self.fields();
        write!(
            f,
            "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
        )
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
    fn every_day_is_the_one_that_chrono_gives() {
        for seconds in (EARLIEST..=LATEST).step_by(86_399) {
            let (time, theirs) = (
                Timestamp::from_seconds(seconds),
                chrono::DateTime::from_timestamp(seconds, 0),
            );
            assert_eq!(
                time.to_string(),
                format!("{:?}", theirs.unwrap().naive_utc())
            );
            let (date, clock, fine) = time.encode();
            assert_eq!(Timestamp::decode(date, clock, fine), Some(time));
        }
    }

    #[test]
    fn zero_and_impossible_dates_are_no_time() {
        assert_eq!(Timestamp::decode(0, 0, 0), None);
        assert_eq!(Timestamp::decode(2 << 5 | 30, 0, 0), None);
    }
}
