//! The settings of mtools that hold for every drive.

use anyhow::{Result, anyhow};
use fatkit_fat::Codepage;
use fatkit_fat::support::Dialect;

use super::config::Config;
use super::getopt;
use crate::args::parse_codepage;

#[derive(Clone)]
pub struct Settings {
    pub codepage: Codepage,
    pub dialect: Dialect,
    /// Whether `mdir` joins the base and the extension of a short name with a dot.
    pub is_dotted: bool,
    pub has_24_hours: bool,
    /// With `yyyy`, `yy`, `mm` and `dd`.
    pub date_format: String,
}

impl Settings {
    pub fn of(config: &Config) -> Result<Self> {
        // As in mtools, what is no number is 0.
        let flag = |name: &str, usual: bool| {
            config.global(name).map_or(usual, |value| {
                getopt::number::<u64>(&value).is_ok_and(|number| number != 0)
            })
        };
        let mut dialect = Dialect::default();
        dialect.shows_lower_case = flag("mtools_lower_case", false);
        dialect.drops_mixed_case = flag("mtools_no_vfat", false);
        dialect.avoids_tails = !flag("mtools_name_numeric_tail", true);
        let codepage = config.global("default_codepage");
        Ok(Self {
            codepage: (codepage.as_deref().map(parse_codepage).transpose())
                .map_err(|why| anyhow!("invalid default_codepage: {why}"))?
                .unwrap_or_default(),
            dialect,
            is_dotted: flag("mtools_dotted_dir", false),
            has_24_hours: flag("mtools_twenty_four_hour_clock", true),
            date_format: (config.global("mtools_date_string"))
                .unwrap_or_else(|| "yyyy-mm-dd".to_owned()),
        })
    }
}
