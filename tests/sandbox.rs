//! A scratch directory to run the binary in.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;

pub const FATKIT: &str = env!("CARGO_BIN_EXE_fatkit");

/// The words before a program of ours, where the tests run under an emulator.
pub fn emulator() -> String {
    std::env::var("FATKIT_EMULATOR").unwrap_or_default()
}

pub struct Sandbox {
    dir: tempfile::TempDir,
    pub env: Vec<(&'static str, String)>,
}

pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Splits at spaces, except within single quotes.
fn words(line: &str) -> Vec<&str> {
    line.split('\'')
        .zip([false, true].into_iter().cycle())
        .flat_map(|(part, quoted)| {
            if quoted {
                vec![part]
            } else {
                part.split_whitespace().collect()
            }
        })
        .collect()
}

impl Sandbox {
    pub fn new() -> Self {
        Self {
            dir: tempfile::tempdir().unwrap(),
            env: vec![("TZ", "UTC".to_owned()), ("LC_ALL", "C".to_owned())],
        }
    }

    /// With a small tree in `in/`, and `a.img` made from it by `mkfs` with `flags`.
    pub fn with_image(flags: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("in/config.txt", b"arm_64bit=1\n");
        sandbox.write("in/Kernel Image.bin", &noise(1, 70_000));
        sandbox.write("in/overlays/a.dtbo", &noise(2, 600));
        sandbox.write("in/overlays/deep/empty", b"");
        sandbox.ok(&format!("mkfs a.img --from in {flags}"));
        sandbox
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, bytes: &[u8]) {
        fs::create_dir_all(self.path(&name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn sparse(&self, name: &str, length: u64) {
        self.write(name, b"");
        File::options()
            .write(true)
            .open(self.path(name))
            .unwrap()
            .set_len(length)
            .unwrap();
    }

    #[cfg(unix)]
    pub fn link(&self, target: &str, name: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::os::unix::fs::symlink(target, self.path(name)).unwrap();
    }

    pub fn date(&self, name: &str, seconds: u64) {
        let mut options = File::options();
        #[cfg(windows)]
        {
            use std::os::windows::fs::OpenOptionsExt;
            // FILE_WRITE_ATTRIBUTES, and FILE_FLAG_BACKUP_SEMANTICS for a directory.
            options.access_mode(0x100).custom_flags(0x0200_0000);
        }
        (options.read(true).open(self.path(name)).unwrap())
            .set_modified(UNIX_EPOCH + Duration::from_secs(seconds))
            .unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn length(&self, name: &str) -> u64 {
        self.path(name).metadata().unwrap().len()
    }

    pub fn peek(&self, name: &str, offset: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.open_at(name, offset).read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn poke(&self, name: &str, offset: u64, bytes: &[u8]) {
        self.open_at(name, offset).write_all(bytes).unwrap();
    }

    fn open_at(&self, name: &str, offset: u64) -> File {
        let mut file = File::options()
            .read(true)
            .write(true)
            .open(self.path(name))
            .unwrap();
        file.seek(SeekFrom::Start(offset)).unwrap();
        file
    }

    /// Overwrites the first place where `old` stands.
    pub fn replace(&self, name: &str, old: &[u8], new: &[u8]) {
        self.poke(
            name,
            self.read(name)
                .windows(old.len())
                .position(|bytes| bytes == old)
                .unwrap() as u64,
            new,
        );
    }

    pub fn tree(&self, name: &str) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let entries = walkdir::WalkDir::new(self.path(name))
            .min_depth(1)
            .into_iter()
            .map(Result::unwrap);
        entries
            .map(|entry| {
                (
                    entry
                        .path()
                        .strip_prefix(self.path(name))
                        .unwrap()
                        .to_owned(),
                    fs::read(entry.path()).ok(),
                )
            })
            .collect()
    }

    pub fn program(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command
            .current_dir(&self.dir)
            .env_clear()
            .envs(self.env.iter().cloned())
            .stdin(Stdio::null());
        command
    }

    /// A line that starts with `tools/` runs one of the links; any other runs `fatkit`.
    pub fn command(&self, line: &str) -> Command {
        let mut words = words(line);
        let ours = match line.starts_with("tools/") {
            true => self.path(words.remove(0)),
            false => FATKIT.into(),
        };
        let emulator = emulator();
        let mut start = emulator.split_whitespace().map(Path::new).chain([&*ours]);
        let mut command = self.program(start.next().unwrap());
        command.args(start).args(words);
        command
    }

    pub fn feed(&self, line: &str, input: &[u8]) -> Output {
        let mut child = self
            .command(line)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap()
    }

    /// What is printed on both streams by a command that must exit with `status`.
    #[track_caller]
    pub fn exits(&self, status: i32, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{line}: {text}");
        text
    }

    #[track_caller]
    pub fn bytes(&self, line: &str) -> Vec<u8> {
        let output = self.command(line).output().unwrap();
        assert!(
            output.status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> String {
        String::from_utf8(self.bytes(line)).unwrap()
    }

    #[track_caller]
    pub fn lines(&self, line: &str) -> Vec<String> {
        self.ok(line).lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    #[track_caller]
    pub fn number(&self, line: &str, pointer: &str) -> u64 {
        self.json(line)
            .pointer(pointer)
            .and_then(Value::as_u64)
            .unwrap()
    }

    /// The command exits 1, says each of `phrases`, and leaves every file in the sandbox as it was.
    #[track_caller]
    pub fn refuses(&self, line: &str, phrases: &[&str]) {
        let files = || {
            let small = walkdir::WalkDir::new(&self.dir)
                .sort_by_file_name()
                .into_iter()
                .map(Result::unwrap);
            let read = |entry: &walkdir::DirEntry| {
                (entry.file_type().is_file() && entry.metadata().unwrap().len() < 80 << 20)
                    .then(|| fs::read(entry.path()).unwrap())
            };
            small
                .map(|entry| (read(&entry), entry.into_path()))
                .collect::<Vec<_>>()
        };
        let (before, text) = (files(), self.exits(1, line));
        assert!(
            phrases.iter().all(|phrase| text.contains(phrase)),
            "{line}: {text}"
        );
        assert!(files() == before, "{line} changed something");
    }

    /// The image checks clean, and holds just what `directory` does.
    #[track_caller]
    pub fn assert_holds(&self, image: &str, directory: &str) {
        self.ok(&format!("fsck {image}"));
        let _ = fs::remove_dir_all(self.path("extracted"));
        self.ok(&format!("cp {image} -r ::/ extracted"));
        assert!(
            self.tree("extracted") == self.tree(directory),
            "{:?}",
            self.tree("extracted").keys()
        );
    }
}
