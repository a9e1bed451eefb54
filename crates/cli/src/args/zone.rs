//! The zone that stored times are in.

use std::env;
use std::str::FromStr;
use std::sync::{LazyLock, Once};

use anyhow::{Result, anyhow};
use chrono::{DateTime, FixedOffset, Local, TimeZone as _};
use fatkit_fat::Clock;
use tz::{TimeZone, TimeZoneSettings};

use crate::output;

#[derive(Clone, Copy)]
pub enum Zone {
    Local,
    /// Seconds east of UTC.
    Fixed(i32),
}

impl FromStr for Zone {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "local" => Ok(Self::Local),
            "utc" | "z" => Ok(Self::Fixed(0)),
            offset => match offset.parse::<FixedOffset>() {
                Ok(zone) if offset.len() <= "+HH:MM".len() => {
                    Ok(Self::Fixed(zone.local_minus_utc()))
                }
                _ => Err("expected utc, local or an offset such as +05:30"),
            },
        }
    }
}

/// The zone that `TZ` gives, if it is set, or why it gives none.
static FROM_ENVIRONMENT: LazyLock<Option<Result<TimeZone, String>>> = LazyLock::new(|| {
    let value = env::var_os("TZ")?;
    let zone = value.to_str().and_then(parse_variable);
    Some(zone.ok_or_else(|| format!("TZ={value:?} is no zone that this system knows")))
});

/// Reads `TZ` as the GNU C library does: as the name of a file, or else as a POSIX rule.
fn parse_variable(value: &str) -> Option<TimeZone> {
    /// For a rule that names a summer time and does not say when that is.
    const US_SUMMER: &str = ",M3.2.0,M11.1.0";
    // These must work in a container with no zone files too.
    const UTC_NAMES: [&str; 6] = ["", "UTC", "UCT", "GMT", "Universal", "Zulu"];
    let name = value.strip_prefix(':').unwrap_or(value);
    if (UTC_NAMES.iter()).any(|utc| utc.eq_ignore_ascii_case(name.trim_start_matches("Etc/"))) {
        return Some(TimeZone::utc());
    }
    let own = env::var("TZDIR").ok().filter(|path| !path.is_empty());
    let own = Vec::from_iter(own.as_deref());
    let directories = if own.is_empty() {
        TimeZoneSettings::DEFAULT_DIRECTORIES
    } else {
        &own
    };
    let settings = TimeZoneSettings::new(directories, |path| {
        match std::fs::metadata(path)?.is_file() {
            true => Ok(std::fs::read(path)?),
            false => Err("not a file".into()),
        }
    });
    (settings.parse_posix_tz(name))
        .or_else(|_| settings.parse_posix_tz(&format!("{name}{US_SUMMER}")))
        .ok()
}

fn offset_in(zone: &TimeZone, seconds: i64) -> i32 {
    // An old zone file has no rule for the time after its last change.
    let last = || {
        let index = zone.as_ref().transitions().last()?.local_time_type_index();
        zone.as_ref().local_time_types().get(index)
    };
    let found = zone.find_local_time_type(seconds).ok().or_else(last);
    found.map_or(0, tz::LocalTimeType::ut_offset)
}

fn local_offset(seconds: i64) -> i32 {
    static WARNING: Once = Once::new();
    match &*FROM_ENVIRONMENT {
        Some(Ok(zone)) => offset_in(zone, seconds),
        Some(Err(why)) => {
            WARNING.call_once(|| output::message(&format!("warning: {why}, so UTC is used")));
            0
        }
        None => {
            let moment = DateTime::from_timestamp(seconds, 0).unwrap_or_default();
            Local
                .offset_from_utc_datetime(&moment.naive_utc())
                .local_minus_utc()
        }
    }
}

impl Zone {
    pub fn apply(self, clock: Clock) -> Clock {
        match self {
            Self::Fixed(offset) => clock.in_zone(move |_| offset),
            Self::Local => clock.in_zone(local_offset),
        }
    }

    /// For work that would leave wrong times behind. Other work only warns, if it needs the zone
    /// at all.
    pub fn require_known(self) -> Result<()> {
        match self {
            Self::Local if let Some(Err(why)) = &*FROM_ENVIRONMENT => Err(anyhow!(
                "{why} (name one such as Europe/Berlin, which needs tzdata, or give --tz)"
            )),
            _ => Ok(()),
        }
    }
}
