//! What the caller tells the library about the world: the time, the code page, whom to report to.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::dialect::Dialect;
use crate::disk::Location;
use crate::disk::container::Observer;
use crate::error::{Error, Result};
use crate::name::Codepage;
use crate::timestamp::{PackedTime, Timestamp};
use crate::warning::Warning;

/// How to find, read and change a volume.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where on the device the volume is.
    pub location: Location,
    /// The character set of short names and labels.
    pub codepage: Codepage,
    /// The time and the zone.
    pub clock: Clock,
    /// Lets read-only files be replaced and removed.
    pub ignore_read_only: bool,
    #[doc(hidden)]
    pub dialect: Dialect,
    /// Is told about long work, and may stop it.
    pub progress: Option<Arc<dyn Progress>>,
    pub(crate) is_uninterruptible: bool,
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("location", &self.location)
            .field("codepage", &self.codepage)
            .field("clock", &self.clock)
            .finish_non_exhaustive()
    }
}

impl Options {
    /// For a volume that stands alone, and whose work nobody is told of.
    pub(crate) fn for_rehearsal(&self) -> Self {
        Self {
            location: Location::Auto,
            progress: None,
            ..self.clone()
        }
    }

    /// For work that must not be left half done. It is still followed, but cannot be stopped.
    pub(crate) fn uninterruptible(&self) -> Self {
        Self {
            is_uninterruptible: true,
            ..self.clone()
        }
    }

    pub(crate) fn begin(&self, bytes: u64) {
        self.progress
            .iter()
            .for_each(|progress| progress.begin(bytes));
    }

    pub(crate) fn warn(&self, warning: &Warning) {
        self.progress
            .iter()
            .for_each(|progress| progress.warn(warning));
    }

    /// Reports work done, and fails if the caller wants no more.
    pub(crate) fn advance(&self, bytes: u64) -> Result<()> {
        let Some(progress) = &self.progress else {
            return Ok(());
        };
        progress.advance(bytes);
        if progress.cancelled() && !self.is_uninterruptible {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }
}

impl Observer for Options {
    fn begin(&self, bytes: u64) {
        self.begin(bytes);
    }

    fn advance(&self, bytes: u64) -> Result<()> {
        self.advance(bytes)
    }

    fn warn(&self, warning: &Warning) {
        self.warn(warning);
    }
}

/// Follows long work. Calls may come from several threads.
pub trait Progress: Send + Sync {
    /// A stage of `bytes` bytes begins.
    fn begin(&self, bytes: u64);

    /// Another `bytes` of the stage are done.
    fn advance(&self, bytes: u64);

    /// Another process has the image locked, and this one is about to wait for it. The next call
    /// ends the wait.
    fn waiting(&self) {}

    /// Something fell short, and the work goes on.
    fn warn(&self, _warning: &Warning) {}

    /// Whether to stop with [`Error::Interrupted`]. A commit that has begun always runs to its end.
    fn cancelled(&self) -> bool {
        false
    }
}

/// What time it is, and what the wall clock shows. The library never asks the system.
///
/// The default stands at 1980-01-01 in UTC and lets files keep their own times.
///
/// ```
/// use std::time::{Duration, UNIX_EPOCH};
///
/// let clock = fatkit_fat::Clock::at(UNIX_EPOCH + Duration::from_secs(1_714_566_600)).in_zone(|_| 2 * 3600);
/// assert_eq!(clock.now().to_string(), "2024-05-01T14:30:00");
/// ```
#[derive(Clone)]
pub struct Clock {
    now: SystemTime,
    is_latest: bool,
    zone: Arc<dyn Fn(i64) -> i32 + Send + Sync>,
}

impl Default for Clock {
    fn default() -> Self {
        Self::at(UNIX_EPOCH)
    }
}

impl Clock {
    /// A clock in UTC that stands at `now`.
    pub fn at(now: SystemTime) -> Self {
        Self {
            now,
            is_latest: false,
            zone: Arc::new(|_| 0),
        }
    }

    /// The same, but no stored time is later than `now`, as `SOURCE_DATE_EPOCH` asks.
    pub fn reproducible(now: SystemTime) -> Self {
        Self {
            is_latest: true,
            ..Self::at(now)
        }
    }

    /// Sets the zone. `offset_at` gives the seconds east of UTC at a Unix time.
    #[must_use]
    pub fn in_zone(self, offset_at: impl Fn(i64) -> i32 + Send + Sync + 'static) -> Self {
        Self {
            zone: Arc::new(offset_at),
            ..self
        }
    }

    /// What the wall clock shows now.
    pub fn now(&self) -> Timestamp {
        let nanoseconds = self
            .now
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.subsec_nanos());
        self.to_stored(self.now).with_nanoseconds(nanoseconds)
    }

    /// The time that is stored for `moment`. Hosts differ in what they keep below a second, so that
    /// is dropped.
    pub fn to_stored(&self, moment: SystemTime) -> Timestamp {
        const FAR_FUTURE: u64 = 1 << 33;
        let moment = if self.is_latest {
            moment.min(self.now)
        } else {
            moment
        };
        let seconds = moment
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_secs().min(FAR_FUTURE))
            .cast_signed();
        Timestamp::in_zone(seconds, (self.zone)(seconds))
    }

    /// The moment at which the wall clock showed `time`.
    pub fn to_moment(&self, time: Timestamp) -> SystemTime {
        let seconds = self.unix_seconds(time).max(0).cast_unsigned();
        UNIX_EPOCH + Duration::new(seconds, time.nanoseconds())
    }

    fn unix_seconds(&self, time: Timestamp) -> i64 {
        time.unix_seconds().unwrap_or_else(|| {
            // The zone is a function of the answer, so guess once and correct for a change of
            // summer time.
            let guess = time.seconds() - i64::from((self.zone)(time.seconds()));
            time.seconds() - i64::from((self.zone)(guess))
        })
    }

    pub(crate) fn to_utc(&self, time: Timestamp) -> PackedTime {
        let utc = Timestamp::in_zone(self.unix_seconds(time), 0);
        PackedTime {
            utc_offset: Some(0),
            ..utc.with_nanoseconds(time.nanoseconds()).into()
        }
    }

    /// What this clock showed at a time that was stored in another zone. One with no zone is taken
    /// to be in this one.
    pub(crate) fn to_own_zone(&self, stored: PackedTime) -> PackedTime {
        let converted = stored.decode().and_then(|time| {
            let seconds = time.unix_seconds()?;
            let own = Timestamp::in_zone(seconds, (self.zone)(seconds));
            (own.seconds() != time.seconds()).then(|| own.with_nanoseconds(time.nanoseconds()))
        });
        converted.map_or(stored, Into::into)
    }

    /// The time as a number that serials can be derived from, whatever the zone.
    pub(crate) fn seed(&self) -> u128 {
        self.now
            .duration_since(UNIX_EPOCH)
            .map_or(0, |since| since.as_nanos())
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Clock")
            .field("now", &self.now)
            .field("is_latest", &self.is_latest)
            .finish_non_exhaustive()
    }
}
