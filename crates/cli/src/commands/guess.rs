//! What to tell someone who has typed what another tool would take.

use std::ffi::OsString;
use std::path::Path;

use clap::error::{ContextKind, ContextValue, ErrorKind};

/// The names of other tools and their commands, and what does their work here.
const COMMANDS: [(&str, &str); 24] = [
    (
        "format mformat mkfs.fat mkfs.vfat mkfs.msdos mkfs.exfat mkdosfs newfs create make new init",
        "mkfs IMAGE --size SIZE",
    ),
    (
        "genimage partition mpartition sfdisk fdisk parted",
        "build IMAGE LAYOUT",
    ),
    ("dir mdir list ll", "ls IMAGE -l"),
    ("tree find", "ls IMAGE --tree"),
    (
        "copy mcopy put add import insert write upload",
        "cp IMAGE FILE ::/",
    ),
    ("get extract unpack pull download", "cp IMAGE -r ::/ DIR"),
    ("type mtype read more less", "cat IMAGE PATH"),
    ("move mmove rename ren mren", "mv IMAGE OLD NEW"),
    ("del mdel delete erase remove unlink", "rm IMAGE PATH"),
    (
        "rmdir rd mrd deltree mdeltree",
        "rm IMAGE -r PATH', which takes all that is in it; see first 'fatkit ls IMAGE PATH",
    ),
    ("md mmd", "mkdir IMAGE PATH"),
    ("mattrib chattr chmod", "attrib IMAGE --set rhsa PATH"),
    (
        "touch",
        "cp IMAGE - ::/PATH </dev/null' for a new file, or 'fatkit attrib IMAGE --mtime now PATH",
    ),
    (
        "mlabel fatlabel dosfslabel exfatlabel vol",
        "label IMAGE NAME",
    ),
    (
        "minfo stat df du mdu mshowfat show inspect blkid",
        "info IMAGE",
    ),
    (
        "check verify chkdsk scandisk fsck.fat fsck.vfat fsck.exfat dosfsck",
        "fsck IMAGE",
    ),
    ("repair fix", "fsck IMAGE --repair"),
    ("tar archive", "export IMAGE -o FILE.tar"),
    ("compare cmp", "diff IMAGE DIR"),
    ("rsync mirror update", "sync IMAGE DIR"),
    (
        "grow shrink expand extend fatresize convert",
        "resize IMAGE SIZE",
    ),
    ("recover rescue restore photorec", "salvage IMAGE --to DIR"),
    ("fatsort sort", "defrag IMAGE --sort"),
    ("version", "--version"),
];

/// A command, the flags that other tools have for the same work, and what to do instead.
const FLAGS: [(&str, &str, &str); 30] = [
    (
        "mkfs",
        "-F --type --fs",
        "the type is given as in '--fat 32', and '--force' replaces a volume",
    ),
    ("mkfs", "-t", "the type is given as in '--fat 32'"),
    (
        "mkfs",
        "-n -L --name",
        "the label is given with '--label NAME'",
    ),
    (
        "mkfs",
        "-i -N -U --volume-id",
        "the serial is given with '--serial XXXX-XXXX', and the image comes first, with no flag",
    ),
    ("mkfs", "-C -T --create", "'--size SIZE' makes a new file"),
    ("mkfs", "-d --dir --source", "'--from DIR' fills the volume"),
    (
        "mkfs",
        "-s",
        "give '--size SIZE' for the volume, or '--cluster-size SIZE' in bytes",
    ),
    (
        "mkfs",
        "-c",
        "'--check' looks for bad blocks, and '--cluster-size SIZE' is in bytes",
    ),
    (
        "mkfs",
        "-S -M",
        "the sector size is given with '--sector-size SIZE'",
    ),
    ("mkfs", "-R", "give '--reserved-sectors N'"),
    ("mkfs", "-r", "give '--root-entries N'"),
    ("mkfs", "-g", "give '--geometry HEADS/SECTORS'"),
    (
        "mkfs",
        "-I -y --yes",
        "'--force' replaces what the target holds",
    ),
    ("mkfs", "--mbr --gpt", "give '--table mbr' or '--table gpt'"),
    (
        "mkfs",
        "--invariant",
        "set SOURCE_DATE_EPOCH, and the same inputs give the same bytes",
    ),
    (
        "fsck",
        "-y -a -p -r -w --fix --yes",
        "'--repair' repairs, and never asks",
    ),
    (
        "fsck",
        "-n -f -V --dry-run",
        "every check is a full one, and nothing is written without '--repair'",
    ),
    ("cp", "-s -a -/", "'-r' copies directories"),
    (
        "cp",
        "-p -m --preserve",
        "modification times are always kept",
    ),
    ("cp", "-o -D", "files are replaced unless '-n' is given"),
    (
        "cp",
        "-u --update",
        "'fatkit sync' copies only what differs",
    ),
    ("ls", "-/ -s", "'-R' lists everything below"),
    ("ls", "-b -1", "names come one a line already"),
    (
        "ls",
        "-r -t -S",
        "entries come in their order on disk; sort the output of '-l' or '--json'",
    ),
    (
        "ls",
        "--color",
        "a terminal gets colour, unless NO_COLOR is set",
    ),
    (
        "attrib",
        "-r -s -a",
        "attributes are changed as in '--set rh' and '--clear rh'",
    ),
    ("label", "-c -r", "'--clear' removes the label"),
    ("sync", "-n", "'--dry-run' lists what would change"),
    (
        "sync",
        "-a -r",
        "it always takes the whole tree, with its times",
    ),
    (
        "resize",
        "-s --size",
        "the size follows the image, as in 'fatkit resize IMAGE 256M'",
    ),
];

fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn for_command(word: &str) -> Option<String> {
    let lower = word.to_ascii_lowercase();
    match COMMANDS.iter().find(|(names, _)| is_among(&lower, names)) {
        Some((_, line)) => Some(format!("here that is 'fatkit {line}'")),
        None if is_among(&lower, "mount umount open") => Some(
            "nothing is mounted: each command takes the image, as in 'fatkit ls IMAGE'".to_owned(),
        ),
        None if Path::new(word).exists() => {
            Some(format!("the command comes first, as in 'fatkit ls {word}'"))
        }
        None => None,
    }
}

fn for_argument(command: &str, word: &str) -> Option<String> {
    let known = FLAGS
        .iter()
        .find(|row| row.0 == command && is_among(word, row.1));
    match (known, command) {
        (Some((.., tip)), _) => Some((*tip).to_owned()),
        (None, _) if word == "-i" => Some(format!(
            "the image comes first, with no flag: 'fatkit {command} IMAGE ...'"
        )),
        (None, "mkfs") if Path::new(word).is_dir() => {
            Some(format!("'--from {word}' fills the volume"))
        }
        (None, "mkfs") if word.starts_with(|first: char| first.is_ascii_digit()) => Some(
            "a size is given as in '--size 64M', and a floppy as in '--preset floppy-1440'"
                .to_owned(),
        ),
        _ => None,
    }
}

/// Puts a tip that knows better in the place of the parser's own.
pub fn improve(error: &mut clap::Error, command: &str) {
    let text = |kind: ContextKind| error.get(kind).map(ToString::to_string).unwrap_or_default();
    let tip = match error.kind() {
        ErrorKind::InvalidSubcommand => for_command(&text(ContextKind::InvalidSubcommand)),
        ErrorKind::UnknownArgument => for_argument(command, &text(ContextKind::InvalidArg)),
        _ => return,
    };
    // This is the one about `--`, which no one who mistypes a flag is after.
    error.remove(ContextKind::Suggested);
    if let Some(tip) = tip {
        error.remove(ContextKind::SuggestedSubcommand);
        error.remove(ContextKind::SuggestedArg);
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec![tip.into()]),
        );
    }
}

/// Parts `disk.img::/boot`, as scp would take it, if the file before the colons exists.
fn split_image(operand: &str) -> Option<(&str, &str)> {
    let (image, path) = operand.rsplit_once(':')?;
    let image = image.trim_end_matches(':');
    let is_image = Path::new(image)
        .metadata()
        .is_ok_and(|found| !found.is_dir());
    (is_image && !Path::new(operand).exists()).then_some((image, path))
}

fn quoted(word: &str) -> String {
    if word
        .chars()
        .all(|letter| letter.is_alphanumeric() || "/\\:.,_-+=@".contains(letter))
    {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// The line as it should have been, if it cannot work because its image is joined to a path.
pub fn for_joined_image(command: &str, arguments: &[OsString]) -> Option<String> {
    let words: Vec<&str> = arguments
        .iter()
        .map(|word| word.to_str())
        .collect::<Option<_>>()?;
    let words = words.get(1..)?.strip_prefix(&[command])?;
    let mut operands = words.iter().filter(|word| !word.starts_with('-'));
    let (image, _) = match command {
        "mkfs" | "build" => return None,
        "cp" if words.iter().any(|word| word.starts_with("::")) => return None,
        "cp" => operands.find_map(|word| split_image(word))?,
        _ => split_image(operands.next()?)?,
    };
    if words
        .iter()
        .filter_map(|word| split_image(word))
        .any(|(other, _)| other != image)
    {
        return Some("a command takes one image; between two, pipe 'fatkit cat ONE PATH' into 'fatkit cp OTHER - ::/PATH'".to_owned());
    }
    let correct = |word: &&str| match split_image(word) {
        Some((_, path)) => Some(quoted(&format!("::{path}"))),
        None => (*word != image).then(|| quoted(word)),
    };
    let rest: Vec<String> = words.iter().filter_map(correct).collect();
    Some(format!(
        "the image comes first, and apart from the paths in it: fatkit {command} {} {}",
        quoted(image),
        rest.join(" ")
    ))
}

/// Beside `-l`, the `-h` of `ls` asks for readable sizes, as everywhere. Alone it asks for help.
pub fn spell_out_readable_sizes(arguments: &mut Vec<OsString>) {
    fn letters(word: &OsString) -> Option<&str> {
        let letters = word.to_str()?.strip_prefix('-')?;
        letters
            .chars()
            .all(|letter| "laR0vqh".contains(letter))
            .then_some(letters)
    }
    let end = (arguments.iter().position(|word| word == "--")).unwrap_or(arguments.len());
    let is_long = |word: &OsString| {
        word == "--long" || letters(word).is_some_and(|letters| letters.contains('l'))
    };
    let has_long = arguments[..end].iter().any(is_long);
    for index in (0..end).rev() {
        let Some(others) = letters(&arguments[index]).filter(|letters| letters.contains('h'))
        else {
            continue;
        };
        let others = others.replace('h', "");
        if has_long || !others.is_empty() {
            let rest = (!others.is_empty()).then(|| format!("-{others}").into());
            arguments.splice(
                index..=index,
                rest.into_iter().chain(["--human-readable".into()]),
            );
        }
    }
}
