//! `fatkit label`.

use anyhow::Result;
use fatkit_fat::Serial;

use super::Run;
use crate::output;
use crate::session::Session;

pub const HELP: &str = "\
With no change asked for, the label is printed alone, or nothing if there is
none.

Examples:
  fatkit label boot.img
  fatkit label boot.img bootfs --serial 1234-ABCD";

#[derive(clap::Args)]
pub struct Args {
    /// The new label: up to 11 characters, in the case given
    new: Option<String>,
    /// Remove the label
    #[arg(long, conflicts_with = "new")]
    clear: bool,
    /// Set the serial number
    #[arg(long, value_name = "XXXX-XXXX")]
    serial: Option<Serial>,
}

impl Run for Args {
    fn run(self, session: &mut Session) -> Result<u8> {
        let label = if self.clear {
            Some(String::new())
        } else {
            self.new
        };
        if label.is_none() && self.serial.is_none() {
            let label = session.read()?.label()?;
            return output::print_lines(label).map(|()| 0);
        }
        let mut volume = session.write()?;
        label.map(|label| volume.set_label(&label)).transpose()?;
        self.serial
            .map(|serial| volume.set_serial(serial))
            .transpose()?;
        volume.commit()?;
        Ok(0)
    }
}
