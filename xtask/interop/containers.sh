# Compressed and virtual images: ours read by their own tools, and theirs by us.
# Needs: xz zstd gzip bzip2 zip 7zz bsdtar qemu-img qemu-io xorriso strace taskset sgdisk fsck.fat mkfs.fat mcopy mke2fs
# Needs: qemu-system-x86_64 /usr/share/ovmf/OVMF.fd /usr/lib/systemd/boot/efi/systemd-bootx64.efi

# A disk of other tools' making: the tree `in` in a FAT partition, and a root filesystem after it.
foreign_disk() {
  sample_tree in
  truncate -s 96M raw.img
  sgdisk -n 1:2048:+40M -t 1:ef00 -n 2 raw.img >/dev/null
  mkfs.fat --offset 2048 raw.img 40960 >/dev/null 2>&1
  mcopy -s -i raw.img@@1M in/* in/.hidden ::
  mke2fs -q -t ext4 -d in -E offset=$((41 << 20)) raw.img 50M
}

reads_as_raw() {
  local -r image=$1 container=$2
  fatkit diff "$image" in
  fatkit fsck "$image"
  [[ $(info_of container "$image") == "$container" ]]
  cmp <(fatkit export "$image") <(fatkit export raw.img)
  fatkit info "$image" | grep 'partition 2 *ext4'
}

check_what_the_compressors_write() {
  foreign_disk
  xz -1 -T1 <raw.img >one-block && reads_as_raw one-block xz
  xz -1 -T2 --block-size=1M --check=sha256 <raw.img >blocks && reads_as_raw blocks xz
  xz --x86 --lzma2=preset=0 --check=none <raw.img >filtered && reads_as_raw filtered xz
  zstd -q --long <raw.img >long && reads_as_raw long zstd
  pzstd -q -p2 <raw.img >frames && reads_as_raw frames zstd
  local compressor
  for compressor in xz zstd gzip bzip2; do
    { head -c 1500000 raw.img | $compressor -1; head -c 8 /dev/zero; tail -c +1500001 raw.img | $compressor -1; } >joined
    reads_as_raw joined $compressor
  done
  # OpenWrt appends a signature to its images.
  { gzip <raw.img; echo signature; } >signed && reads_as_raw signed gzip
  fatkit salvage blocks --to rescued
  diff -r in rescued
}

# The first block is too long to be checked at once, and is left behind for the second.
check_a_block_of_xz_that_fails_after_it_was_read() {
  mkdir in && echo first >in/a && head -c 30M /dev/urandom >in/b && head -c 1M /dev/zero >in/c
  fatkit mkfs - --from in | xz -0 -T2 --block-size=29M >a.xz
  fatkit cat a.xz a c | cmp - <(cat in/a in/c)
  printf XXXX | dd of=a.xz bs=1M seek=1 conv=notrunc status=none
  refused 'fails its checksum' fatkit cat a.xz a c >/dev/null
}

check_a_zip_of_one_image() {
  foreign_disk
  echo notes >README
  zip -q deflate.zip README raw.img
  zip -q -0 -fz zip64.zip raw.img
  zip -q - - <raw.img | cat >piped.zip
  7zz a -mm=Deflate64 -mx1 deflate64.zip raw.img >/dev/null
  local archive
  for archive in *.zip; do reads_as_raw "$archive" zip; done
  zip -q -P secret locked.zip raw.img
  refused 'encrypted (unpack it' fatkit ls locked.zip
  zip -qr files.zip in
  refused 'not one image' fatkit ls files.zip
  head -c $(($(stat -c %s deflate64.zip) / 3)) deflate64.zip >cut.zip
  fatkit ls cut.zip 2>&1 | grep 'cut off'
}

check_the_decompressors_accept_ours_from_any_number_of_cores() {
  sample_tree in
  seq 3000000 >in/text
  export SOURCE_DATE_EPOCH=1700000000
  fatkit mkfs raw.img --size 300M --table mbr --from in
  local pair ending
  for pair in xz:xz zst:zstd gz:gzip bz2:bzip2; do
    ending=${pair%:*}
    fatkit mkfs "all.$ending" --size 300M --table mbr --from in
    taskset 1 fatkit mkfs "one.$ending" --size 300M --table mbr --from in
    cmp "all.$ending" "one.$ending"
    "${pair#*:}" -dc "all.$ending" | cmp - raw.img
    7zz t "all.$ending" >/dev/null
    bsdcat "all.$ending" | cmp - raw.img
    fatkit export raw.img -o "files.tar.$ending"
    rm -rf out && mkdir out && tar -C out -xf "files.tar.$ending" && diff -r in out
  done
  # Imagers take the size from these.
  [[ $(xz --robot -l all.xz | awk '$1 == "file" { print $2, $5 }') == "1 $((300 << 20))" ]]
  [[ $(gzip -l all.gz | awk 'NR == 2 { print $2 }') == $((300 << 20)) ]]
  fatkit mkfs all.qcow2 --size 300M --table mbr --from in
  qemu-img check all.qcow2
  qemu-img compare all.qcow2 raw.img
}

check_a_failure_leaves_no_half_result() {
  sample_tree in
  fatkit mkfs a.img.zst --from in
  cp a.img.zst before
  (ulimit -f 500 && refused 'too large' fatkit mkfs a.img.zst --force --from in --label NEW)
  (ulimit -f 500 && refused 'too large' fatkit mkfs b.qcow2 --from in)
  cmp before a.img.zst
  [[ ! -e b.qcow2 && -z $(find . -name '.fatkit-*') ]]
}

check_edits_of_every_kind_of_qcow2() {
  foreign_disk
  head -c 9M /dev/urandom >large
  export SOURCE_DATE_EPOCH=1700000000
  edit() {
    fatkit cp "$1" large ::/
    fatkit rm "$1" -r many
    fatkit defrag "$1"
    fatkit trim "$1"
  }
  cp raw.img expected.img && edit expected.img
  local options
  for options in '' -c '-o compat=0.10' '-c -o compat=0.10,cluster_size=512' '-o cluster_size=512,refcount_bits=64' \
    '-c -o cluster_size=2M' '-o refcount_bits=1' '-o preallocation=metadata' '-o lazy_refcounts=on' \
    '-c -o compression_type=zstd'; do
    qemu-img convert $options -O qcow2 raw.img a.qcow2
    reads_as_raw a.qcow2 qcow2
    edit a.qcow2
    qemu-img check a.qcow2 || fail "with '$options'"
    qemu-img compare a.qcow2 expected.img
  done

  qemu-img snapshot -c before a.qcow2
  fatkit mkfs a.qcow2 --force --from in
  qemu-img check a.qcow2
  qemu-img snapshot -a before a.qcow2
  qemu-img compare a.qcow2 expected.img

  qemu-img convert -O qcow2 raw.img a.qcow2 && xz -0 a.qcow2
  reads_as_raw a.qcow2.xz 'qcow2 in xz'
  qemu-img create -q -f qcow2 blank.qcow2 100M
  fatkit mkfs blank.qcow2 --from in
  qemu-img convert blank.qcow2 blank.img
  [[ $(stat -c %s blank.img) == $((100 << 20)) ]] && judge blank.img in
}

check_qcow2_that_is_refused() {
  foreign_disk
  qemu-img create -q -f qcow2 -b raw.img -F raw backed.qcow2
  refused 'backing file (convert' fatkit ls backed.qcow2
  qemu-img convert -O qcow2 -o data_file=data.raw raw.img external.qcow2
  refused 'external data file' fatkit ls external.qcow2
  qemu-img create -q -f qcow2 --object secret,id=key,data=word -o encrypt.format=aes,encrypt.key-secret=key locked.qcow2 1M
  refused encrypted fatkit ls locked.qcow2
  }

check_an_image_that_qemu_has_open_is_left_alone() {
  foreign_disk
  qemu-img convert -O qcow2 raw.img a.qcow2
  qemu-img convert -O vpc -o subformat=fixed raw.img a.vhd
  echo 'table = "gpt"' >disk.toml && printf '[[partition]]\nfrom = "in"\n' >>disk.toml
  mkfifo commands
  local pair image
  for pair in qcow2:a.qcow2 raw:raw.img raw:a.vhd; do
    image=${pair#*:}
    cp "$image" before
    : >answers
    qemu-io -f "${pair%:*}" "$image" <commands >answers &
    exec 3>commands
    echo length >&3
    until grep -q MiB answers; do sleep 0.05; done
    refused 'a virtual machine' fatkit mkdir "$image" new
    refused 'a virtual machine' fatkit mkfs "$image" --force --size 20M
    refused 'a virtual machine' fatkit build "$image" disk.toml --force
    refused 'a virtual machine' fatkit cp before ::/lower.txt "$image"
    exec 3>&-
    wait
    cmp before "$image"
    fatkit mkdir "$image" new
  done
}

check_qemu_cannot_start_during_an_edit() {
  foreign_disk
  qemu-img convert -O qcow2 raw.img a.qcow2
  local pair
  for pair in qcow2:a.qcow2 raw:raw.img; do
    : >trace
    # It is held up at its first read, as all that it reads must stay true.
    strace -f -o trace -P "${pair#*:}" -e trace=pread64 -e inject=pread64:delay_enter=3000000:when=1 fatkit mkdir "${pair#*:}" new &
    until grep -q pread64 trace; do sleep 0.05; done
    refused 'lock' qemu-io -f "${pair%:*}" -c 'write 50M 4K' "${pair#*:}"
    wait $!
  done
}

check_vhd_and_the_formats_that_are_only_named() {
  foreign_disk
  qemu-img convert -O vpc raw.img dynamic.vhd
  reads_as_raw dynamic.vhd 'dynamic VHD'
  refused 'not changed (convert' fatkit mkdir dynamic.vhd new
  qemu-img convert -O vpc -o subformat=fixed raw.img fixed.vhd
  reads_as_raw fixed.vhd 'fixed VHD'
  local format
  for format in vmdk vhdx vdi; do
    qemu-img convert -O $format raw.img $format
    refused "${format^^} (convert it with 'qemu-img" fatkit ls $format
  done
  7zz a -mx0 raw.7z raw.img >/dev/null
  refused '7z x' fatkit ls raw.7z
}

check_the_boot_image_of_an_iso() {
  mkdir -p esp/EFI/BOOT esp/loader/entries cd
  cp /usr/lib/systemd/boot/efi/systemd-bootx64.efi esp/EFI/BOOT/BOOTX64.EFI
  echo 'timeout 10' >esp/loader/loader.conf && echo kernel >esp/vmlinuz
  mkfs.fat -C cd/efi.img 40000 >/dev/null && mcopy -s -i cd/efi.img esp/* ::
  mkfs.fat -C cd/floppy.img 1440 >/dev/null
  head -c 1M /dev/urandom >cd/other
  xorriso -as mkisofs -quiet -o hidden.iso -J -e efi.img -no-emul-boot -hide efi.img -hide-joliet efi.img cd
  fatkit diff hidden.iso esp
  xorriso -as mkisofs -quiet -o a.iso -b floppy.img -eltorito-alt-boot -e efi.img -no-emul-boot cd
  [[ $(info_of container a.iso) == 'ISO 9660' ]]
  printf 'title Added to the ISO\nlinux /vmlinuz\n' | tee esp/loader/entries/new.conf |
    fatkit cp a.iso - ::/loader/entries/new.conf
  refused 'cannot be resized' fatkit resize a.iso min
  xorriso -osirrox on -indev a.iso -extract / out 2>/dev/null
  cmp cd/other out/other
  judge out/efi.img esp
  boots uefi 'Added to the ISO' -cdrom a.iso
  xorriso -as mkisofs -quiet -o appended.iso -append_partition 2 0xef out/efi.img \
    -e --interval:appended_partition_2:all:: -no-emul-boot esp
  fatkit diff appended.iso esp
  refused 'cannot be resized' fatkit resize appended.iso min
  gzip -1 a.iso
  fatkit diff a.iso.gz esp
}

# Such a file has no zip64 fields. Its deflate stream, CRC and wrapped length are here those of a gzip file.
check_a_zip_whose_length_has_wrapped() {
  sample_tree in
  fatkit mkfs a.gz --size 4100M --from in
  perl -e 'local $/; $_ = <STDIN>;
    my ($data, $crc, $length) = (substr($_, 10, -8), unpack "V2", substr $_, -8);
    my $fields = pack "v5 V3 v2", 20, 0, 8, 0, 33, $crc, length $data, $length, 5, 0;
    my ($member, $entry) = ("PK\3\4${fields}a.img$data", "PK\1\2\24\3$fields" . "\0" x 14 . "a.img");
    print $member, $entry, pack "a4 v4 V2 v", "PK\5\6", 0, 0, 1, 1, length $entry, length $member, 0' <a.gz >a.zip
  fatkit diff a.zip in
  fatkit fsck a.zip
}

check_an_empty_stream_of_bzip2_among_others() {
  foreign_disk
  { bzip2 </dev/null; bzip2 -1 <raw.img; bzip2 </dev/null; } >a.bz2
  reads_as_raw a.bz2 bzip2
}

check_work_does_not_grow_with_what_is_unused() {
  reads_of() {
    strace -f -o trace -e trace=read,pread64 "$@" >/dev/null
    awk '{ sum += $NF } END { print sum }' trace
  }
  fatkit mkfs a.gz --size 8G --fat exfat
  (($(reads_of fatkit ls a.gz) < $(stat -c %s a.gz) / 4))
  fatkit mkfs a.qcow2 --size 200G --fat exfat
  cp a.qcow2 before
  fatkit trim a.qcow2
  cmp before a.qcow2
}
