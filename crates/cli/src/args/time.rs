//! The clock, from the system, the environment and the user.

use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};
use fatkit_fat::{Clock, Timestamp};

use super::Zone;

fn from_unix(seconds: i64) -> SystemTime {
    // Far past FAT's last year, and short of the last that Windows can count.
    const FAR_FUTURE: i64 = 1 << 39;
    UNIX_EPOCH + Duration::from_secs(seconds.clamp(0, FAR_FUTURE).cast_unsigned())
}

pub fn source_date_epoch() -> Result<Option<SystemTime>> {
    let Some(value) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty())
    else {
        return Ok(None);
    };
    let seconds = value.to_str().and_then(|text| text.trim().parse().ok());
    seconds
        .map(|seconds| Some(from_unix(seconds)))
        .with_context(|| format!("SOURCE_DATE_EPOCH is {value:?}, which is not a count of seconds"))
}

/// With `keeps_times`, a zone that is not known is refused.
pub fn clock(zone: Option<Zone>, keeps_times: bool) -> Result<Clock> {
    let (clock, usual) = match source_date_epoch()? {
        Some(now) => (Clock::reproducible(now), Zone::Fixed(0)),
        None => (Clock::at(SystemTime::now()), Zone::Local),
    };
    let zone = zone.unwrap_or(usual);
    keeps_times.then(|| zone.require_known()).transpose()?;
    Ok(zone.apply(clock))
}

/// Random bits for serials and GUIDs, unless they are to be reproducible.
pub fn entropy() -> Result<u128> {
    Ok(if source_date_epoch()?.is_some() {
        0
    } else {
        fastrand::u128(..) ^ u128::from(std::process::id())
    })
}

/// A time that the user gave.
#[derive(Clone, Copy)]
pub enum When {
    Now,
    Moment(SystemTime),
    WallClock(Timestamp),
}

impl FromStr for When {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let iso = text.replacen(' ', "T", 1);
        let wall_clock = iso
            .parse::<NaiveDateTime>()
            .or_else(|_| NaiveDateTime::parse_from_str(&iso, "%FT%R"));
        let wall_clock = wall_clock.or_else(|_| {
            iso.parse::<NaiveDate>()
                .map(|day| day.and_time(NaiveTime::MIN))
        });
        let unix = text
            .strip_prefix('@')
            .and_then(|seconds| seconds.parse().ok());
        match (
            wall_clock,
            unix.or_else(|| Some(DateTime::parse_from_rfc3339(&iso).ok()?.timestamp())),
        ) {
            _ if text == "now" => Ok(Self::Now),
            (Ok(time), _) => Ok(Self::WallClock(Timestamp::from_seconds(
                time.and_utc().timestamp(),
            ))),
            (_, Some(seconds)) => Ok(Self::Moment(from_unix(seconds))),
            _ => Err(
                "expected 2024-05-01T12:30:00 (a zone is optional), 2024-05-01, @SECONDS or now",
            ),
        }
    }
}

impl When {
    pub fn resolve(self, clock: &Clock) -> Timestamp {
        match self {
            Self::Now => clock.now(),
            Self::Moment(moment) => clock.to_stored(moment),
            Self::WallClock(time) => time.min(clock.to_stored(from_unix(i64::MAX))),
        }
    }
}
