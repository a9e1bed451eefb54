//! Making up command lines.

use fastrand::Rng;

use super::side::HOST_FILES;

const NEW_NAMES: [&str; 8] = [
    "new",
    "NEW.TXT",
    "Data.Bin",
    "boot.CFG",
    "a rather long name",
    "v1.2.3",
    "x=y",
    "lower.txt",
];
const SETTINGS: [&str; 6] = [
    "MTOOLS_NO_VFAT=1",
    "MTOOLS_LOWER_CASE=1",
    "MTOOLS_NAME_NUMERIC_TAIL=0",
    "MTOOLS_DOTTED_DIR=1",
    "MTOOLS_TWENTY_FOUR_HOUR_CLOCK=0",
    "MTOOLS_DATE_STRING=dd.mm.yy",
];

pub struct Generator(Rng);

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    /// Each of the flags, which `|` parts, with a chance of one in `odds`. Commas part the values
    /// that a flag may have.
    fn flags(&mut self, odds: u8, flags: &str) -> String {
        let mut chosen = String::new();
        for flag in flags.split('|') {
            if self.0.u8(..odds) == 0 {
                let (name, values) = flag.split_once(' ').unwrap_or((flag, ""));
                chosen += &format!(
                    " {name} {}",
                    self.pick(&values.split(',').collect::<Vec<_>>())
                );
            }
        }
        chosen
    }

    /// `paths` are those on drive `C:`, which the first two lines make and fill.
    pub fn line(&mut self, step: usize, paths: &[String]) -> String {
        match (step, self.0.u8(..10)) {
            (0, _) => {
                let shape = self.pick(&["c.img 1440", "c.img 20000", "-F 32 c.img 34000"]);
                format!("mkfs.fat -i 1234abcd -C {shape}")
            }
            (1, _) => "mcopy -s in/* c:".to_owned(),
            (_, 0) => self.mkfs_fat(),
            (_, 1) => self.mformat(),
            (_, 2) => format!("{} {}", self.pick(&SETTINGS), self.on_files(paths)),
            _ => self.on_files(paths),
        }
    }

    fn kib(&mut self) -> u32 {
        match self.0.u8(..4) {
            0 => self.pick(&[360, 720, 1200, 1440, 2880, 4096, 65_536]),
            _ => {
                let power = self.0.u8(7..20);
                self.0.u32(1 << power..2 << power)
            }
        }
    }

    fn mkfs_fat(&mut self) -> String {
        let flags = self.flags(
            7,
            "-F 12,16,32|-s 1,2,8,64|-S 512,1024,4096,8192|-R 2,8,33|-f 1,2|-r 64,224,1024|-a|-A|-g 2/18,64/32,255/63|\
            -h 63,2048|-M 0xF0,0xF8|-D 0,0x81|-b 0,3,7|-n LABEL,low|--mbr=y|-m in/lower.txt|-v",
        );
        let check = "od -An -tx1 -j 446 -N 16 new.img";
        format!(
            "rm -f new.img; mkfs.fat -i 1234abcd{flags} -C new.img {} && {check}",
            self.kib()
        )
    }

    fn mformat(&mut self) -> String {
        let (kib, cylinders) = (self.kib(), self.0.u16(10..200));
        let tracks = format!(
            "-t {cylinders} -h {} -s {}",
            self.pick(&[2, 16, 64]),
            self.pick(&[18, 32, 63, 64])
        );
        let flags = self.flags(
            8,
            "-F|-c 1,2,8|-r 4,32|-d 1|-R 4,8|-H 32|-m 0xf8|-v LABEL|-K 3|-a|-M 512,2048",
        );
        let floppy = self.pick(&[
            "-f 160",
            "-f 360",
            "-f 720",
            "-f 1440",
            "-f 2880",
            "-4 -1",
            "-f 720 -s 8",
        ]);
        let start = match self.0.u8(..6) {
            0 => format!("mformat -C {floppy} -i new.img"),
            1 => format!("mformat -C {tracks} -i new.img"),
            2 => format!("mformat -C -T {} -i new.img", kib * 2),
            3 => format!("mformat -C {}", self.pick(&["f:", "g:"])),
            4 => format!("truncate -s {kib}K new.img; mformat {tracks} -i new.img"),
            _ => format!("truncate -s {kib}K new.img; mformat -i new.img"),
        };
        format!("rm -f new.img; {start}{flags}")
    }

    /// As someone might type it: in another case, with a wildcard, or wrong.
    fn typed(&mut self, path: &str) -> String {
        let path = path.trim_end_matches('/');
        let (directory, name) = path.rsplit_once('/').unwrap_or_default();
        match self.0.u8(..14) {
            0 | 1 => path.to_uppercase(),
            2 | 3 => path.to_lowercase(),
            4 => format!("{directory}/{}*", name.chars().take(2).collect::<String>()),
            5 => format!(
                "{directory}/{}",
                self.pick(&["*.txt", "*.BIN", "[k-m]*", "?ew"])
            ),
            6 => format!("{directory}/missing"),
            7 => name.to_owned(),
            _ => path.to_owned(),
        }
    }

    fn on_files(&mut self, paths: &[String]) -> String {
        let (drive, image) = self.pick(&[("c:", ""), ("::", " -i c.img")]);
        let mut existing = |is_meant: fn(&str) -> bool| {
            let meant: Vec<&str> = paths
                .iter()
                .map(String::as_str)
                .filter(|path| is_meant(path))
                .collect();
            let path = if meant.is_empty() {
                "/missing"
            } else {
                self.pick(&meant)
            };
            format!("'{drive}{}'", self.typed(path))
        };
        let (any, file, dir) = (
            existing(|_| true),
            existing(|path| !path.ends_with('/')),
            existing(|path| path.ends_with('/')),
        );
        let name = self.pick(&NEW_NAMES);
        let (new, root) = (format!("'{drive}{name}'"), format!("{drive}/"));
        let target = self.pick(&[&new, &dir, &root, &file]);
        let listed = self.pick(&[&any, &dir, &root, drive]);
        let host = format!("'{}'", self.pick(&HOST_FILES).0);
        let tree = self.pick(&["in/sub", "in/sub/deep", "'in/Other dir'"]);
        let copy_flags = "-o|-m|-t|-n|-Q|-D s,a,o";
        let (tool, flags, operands) = match self.0.u8(..22) {
            0..3 => ("mcopy", copy_flags, format!("{host} {target}")),
            3 => (
                "mcopy",
                copy_flags,
                format!("-s {tree} {}", self.pick(&[&new, &dir, &root])),
            ),
            4 => ("mcopy", "-m|-t|-s", format!("-n {any} out/")),
            5 => ("mcopy", "-o|-m|-D a", format!("-p {file} {target}")),
            6 => ("mtype", "-t", file),
            7 => ("mmd", "-D s,a", new),
            8 => ("mdel", "-v", file),
            9 => (self.pick(&["mrd", "mdeltree"]), "-v", dir),
            10 => ("mren", "-o", format!("{any} '{name}'")),
            11 => ("mmove", "-o|-D a", format!("{any} {target}")),
            12 | 13 => ("mdir", "-/|-a|-f|-w", listed.to_owned()),
            14 => ("mdir", "-/|-a", format!("-b {listed}")),
            15 => ("mattrib", "+h|-h|+r|+s|-a|+a|-/", any),
            16 => ("mattrib", "-/|-X|-p", any),
            17 => ("mdu", "-a|-s", listed.to_owned()),
            18 => (self.pick(&["mshortname", "mshowfat"]), "", any),
            19 => (
                "mlabel",
                "",
                self.pick(&["-s ", "-c ", ""]).to_owned() + drive + self.pick(&["", "", "Label"]),
            ),
            20 => {
                return format!(
                    "fsck.fat{} c.img",
                    self.flags(3, "-n|-a|-f|-F 1,2,3|-A|-S|-U|-V|-b")
                );
            }
            _ => {
                return format!(
                    "mcd {}",
                    self.pick(&[&dir.replace("::", "c:"), "c:/", "c:..", ""])
                );
            }
        };
        format!("{tool}{image}{} {operands}", self.flags(3, flags))
    }
}
