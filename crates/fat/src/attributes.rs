//! The attributes of a file or directory.

bitflags::bitflags! {
    /// The attributes that a user can set on a file or directory.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Attributes: u8 {
        /// The file refuses change.
        const READ_ONLY = 0x01;
        /// Left out of ordinary listings.
        const HIDDEN = 0x02;
        /// Part of an operating system; a boot loader may find it by sector.
        const SYSTEM = 0x04;
        /// Changed since the last backup.
        const ARCHIVE = 0x20;
    }
}
