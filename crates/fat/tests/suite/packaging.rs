//! Containers and archives, put together from their specifications.

use fatkit_fat::{FormatOptions, Options, Scanner, Size};

/// A volume with one file, in the container that the library writes for this name.
pub fn made(name: &str, size: u64, content: &[u8]) -> Vec<u8> {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("data"), content).unwrap();
    let mut scanner = Scanner::new(&Default::default());
    scanner.add_path(dir.path().join("data"), "data");
    let (path, mut format) = (dir.path().join(name), FormatOptions::default());
    format.size = Size::Bytes(size);
    let mut options = Options::default();
    options.clock = fatkit_fat::Clock::reproducible(std::time::UNIX_EPOCH);
    fatkit_fat::format_path(&path, &scanner.finish().unwrap(), &format, &options).unwrap();
    std::fs::read(path).unwrap()
}

fn put(bytes: &mut [u8], at: usize, field: &[u8]) {
    bytes[at..][..field.len()].copy_from_slice(field);
}

pub fn seal_vhd(vhd: &mut [u8]) {
    for (record, checksum) in [(0..512, 64), (512..1536, 512 + 36)] {
        put(vhd, checksum, &[0; 4]);
        let sum: u32 = vhd[record].iter().map(|&byte| u32::from(byte)).sum();
        put(vhd, checksum, &(!sum).to_be_bytes());
    }
}

/// Its blocks have 4 KiB, and lie in the reverse of their order.
pub fn dynamic_vhd(disk: &[u8]) -> Vec<u8> {
    let blocks = disk.len().div_ceil(4096);
    let mut vhd = vec![0; 1536];
    put(&mut vhd, 0, b"conectix");
    put(&mut vhd, 16, &512u64.to_be_bytes());
    put(&mut vhd, 48, &(disk.len() as u64).to_be_bytes());
    put(&mut vhd, 60, &3u32.to_be_bytes());
    put(&mut vhd, 512, b"cxsparse");
    put(&mut vhd, 512 + 16, &1536u64.to_be_bytes());
    put(
        &mut vhd,
        512 + 28,
        &[blocks as u32, 4096].map(u32::to_be_bytes).concat(),
    );
    seal_vhd(&mut vhd);
    vhd.resize((1536 + 4 * blocks).next_multiple_of(512), 0xFF);
    for (index, block) in disk.chunks(4096).enumerate().rev() {
        if block.iter().any(|&byte| byte != 0) {
            let sector = (vhd.len() / 512) as u32;
            put(&mut vhd, 1536 + 4 * index, &sector.to_be_bytes());
            vhd.extend([0xFF; 512].iter().chain(block));
        }
    }
    vhd.extend_from_within(..512);
    vhd
}

pub const ISO_IMAGE_OFFSET: usize = 21 * 2048;

/// An ISO with `image` as the file that UEFI boots, and another file right behind it.
pub fn iso(image: &[u8]) -> Vec<u8> {
    let record = |block: usize, length: usize, flags: u8| {
        let mut record = [0; 34];
        record[0] = 34;
        put(&mut record, 2, &(block as u32).to_le_bytes());
        put(&mut record, 10, &(length as u32).to_le_bytes());
        (record[25], record[32]) = (flags, 1);
        record
    };
    let next = 21 + image.len().div_ceil(2048);
    let mut iso = vec![0; (next + 200) * 2048];
    put(&mut iso, 16 * 2048, b"\x01CD001\x01");
    put(&mut iso, 16 * 2048 + 80, &(next as u32 + 200).to_le_bytes());
    put(&mut iso, 16 * 2048 + 128, &2048u16.to_le_bytes());
    put(&mut iso, 16 * 2048 + 156, &record(20, 2048, 2));
    put(&mut iso, 17 * 2048, b"\0CD001\x01EL TORITO SPECIFICATION");
    put(&mut iso, 17 * 2048 + 0x47, &[19]);
    put(&mut iso, 18 * 2048, b"\xFFCD001\x01");
    put(&mut iso, 19 * 2048, &[1, 0xEF]);
    put(
        &mut iso,
        19 * 2048 + 30,
        &[0x55, 0xAA, 0x88, 0, 0, 0, 0, 0, 1, 0, 21],
    );
    let records = [
        record(20, 2048, 2),
        record(21, image.len(), 0),
        record(next, 200 * 2048, 0),
    ];
    put(&mut iso, 20 * 2048, &records.concat());
    put(&mut iso, ISO_IMAGE_OFFSET, image);
    iso[next * 2048..].fill(0x77);
    iso
}

/// Each member is stored as it is, as from DOS, and dated 2020-06-15 12:30:00.
pub fn zip(members: &[(&[u8], &[u8])]) -> Vec<u8> {
    let (mut file, mut directory) = (Vec::new(), Vec::new());
    for (name, data) in members {
        let size = data.len() as u32;
        let fields = [
            &[20, 0, 0, 0, 0, 0, 0xC0, 0x63, 0xCF, 0x50][..],
            &[crc32fast::hash(data), size, size, name.len() as u32]
                .map(u32::to_le_bytes)
                .concat(),
        ]
        .concat();
        let offset = (file.len() as u32).to_le_bytes();
        directory.extend([&b"PK\x01\x02\x14\0"[..], &fields, &[0; 10], &offset, name].concat());
        file.extend([&b"PK\x03\x04"[..], &fields, name, data].concat());
    }
    let counts = [members.len() as u16; 2].map(u16::to_le_bytes).concat();
    let place = [directory.len() as u32, file.len() as u32]
        .map(u32::to_le_bytes)
        .concat();
    [
        &file[..],
        &directory,
        b"PK\x05\x06\0\0\0\0",
        &counts,
        &place,
        &[0, 0],
    ]
    .concat()
}

pub fn seal_tar_header(header: &mut [u8]) {
    put(header, 148, &[b' '; 8]);
    let sum: u32 = header[..512].iter().map(|&byte| u32::from(byte)).sum();
    put(header, 148, format!("{sum:06o}\0").as_bytes());
}

/// `fields` are written over the header, each at its offset.
pub fn tar_member(typeflag: u8, name: &str, data: &[u8], fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut member = vec![0; 512];
    put(&mut member, 0, name.as_bytes());
    put(&mut member, 124, format!("{:011o}", data.len()).as_bytes());
    put(&mut member, 156, &[typeflag]);
    put(&mut member, 257, b"ustar\x0000");
    fields
        .iter()
        .for_each(|(at, field)| put(&mut member, *at, field));
    seal_tar_header(&mut member);
    member.extend(data);
    member.resize(member.len().next_multiple_of(512), 0);
    member
}

pub fn pax(records: &[(&str, &[u8])]) -> Vec<u8> {
    let record = |(key, value): &(&str, &[u8])| {
        let start = format!("{:04} {key}=", key.len() + value.len() + 7);
        [start.as_bytes(), value, b"\n"].concat()
    };
    tar_member(
        b'x',
        "pax",
        &records.iter().flat_map(record).collect::<Vec<u8>>(),
        &[],
    )
}

/// What each sparse member of [`tar_of_every_form`] holds.
pub fn sparse_content() -> Vec<u8> {
    [&[0; 1024][..], &[7; 512], &[0; 512], &[7; 100], &[0; 852]].concat()
}

pub fn tar_of_every_form() -> Vec<u8> {
    let octal = |numbers: &[u32]| {
        numbers
            .iter()
            .map(|number| format!("{number:011o}\0"))
            .collect::<String>()
    };
    let (data, size) = ([7; 612], ("GNU.sparse.size", &b"3000"[..]));
    let mut map = b"2\n1024\n512\n2048\n100\n".to_vec();
    map.resize(512, 0);
    let old_fields = [(386, octal(&[1024, 512, 2048, 100])), (483, octal(&[3000]))];
    [
        tar_member(
            b'V',
            "A volume label",
            b"",
            &[(124, &[0; 12]), (257, &[0; 8])],
        ),
        tar_member(b'g', "global", b"12 comment=\n", &[]),
        tar_member(
            b'S',
            "old",
            &data,
            &[
                (257, b"ustar  \0"),
                (386, old_fields[0].1.as_bytes()),
                (483, old_fields[1].1.as_bytes()),
            ],
        ),
        pax(&[
            size,
            ("GNU.sparse.offset", b"1024"),
            ("GNU.sparse.numbytes", b"512"),
            ("GNU.sparse.offset", b"2048"),
            ("GNU.sparse.numbytes", b"100"),
        ]),
        tar_member(b'0', "0.0", &data, &[]),
        pax(&[
            size,
            ("GNU.sparse.name", b"0.1"),
            ("GNU.sparse.map", b"1024,512,2048,100,3000,0"),
        ]),
        tar_member(b'0', "GNUSparseFile.1/0.1", &data, &[]),
        pax(&[
            ("GNU.sparse.major", b"1"),
            ("GNU.sparse.name", b"1.0"),
            ("GNU.sparse.realsize", b"3000"),
        ]),
        tar_member(
            b'0',
            "GNUSparseFile.1/1.0",
            &[&map[..], &data].concat(),
            &[],
        ),
        pax(&[
            ("SCHILY.xattr.user.a", b"\n9 path=x\n\0\xFF"),
            ("path", b"from pax"),
            ("size", b"3"),
        ]),
        tar_member(b'0', "cut", b"pax", &[(124, b"00000000000")]),
        tar_member(b'L', "././@LongLink", b"long name\0", &[]),
        tar_member(
            b'0',
            "long",
            b"GNU",
            &[(124, &[0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3])],
        ),
        tar_member(b'0', "split", b"ustar", &[(345, b"prefix")]),
        tar_member(b'1', "link", b"", &[(157, b"long name")]),
        vec![0; 1024],
    ]
    .concat()
}
