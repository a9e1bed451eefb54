# Each command that a refusal suggests is run, and must do what the refusal says.
# Needs: xz gzip zstd bzip2 lz4 zip unzip 7zz tar qemu-img sgdisk mkfs.fat mkfs.exfat mcopy strace perl xorriso sfdisk wipefs

# The tree `in`, on a partitioned disk `a.img`.
sample_disk() {
  sample_tree in
  fatkit mkfs a.img --size 8M --table gpt --from in
}

# Runs the last command in quotes that said.log has, on an image. Further words go after it.
follow_advice() {
  local -r image=$1
  shift
  local advice
  advice=$(grep -o "'[a-z0-9-]* [^']*'\|'unzip'" said.log | tail -1 | tr -d "'")
  [[ $advice == *IMAGE* ]] || advice+=' IMAGE'
  # Debian's 7-Zip has another name.
  advice=${advice/#7z /7zz }
  advice=${advice/IMAGE/$image}
  eval "${advice/RAW/raw.img} $*"
}

check_unpacking_with_and_without_the_usual_ending() {
  sample_disk
  mv a.img original
  local pair ending
  for pair in xz:xz gz:gzip zst:zstd bz2:bzip2 lzma:lzma lz4:lz4; do
    ending=${pair%:*}
    "${pair#*:}" -c <original >"raw.img.$ending"
    cp "raw.img.$ending" download
    exits 1 fatkit mkdir "raw.img.$ending" new
    follow_advice "raw.img.$ending"
    cmp raw.img original && rm raw.img
    exits 1 fatkit mkdir download new
    follow_advice download
    [[ -e raw.img ]] || mv download.out raw.img
    cmp raw.img original && rm raw.img
  done
}

check_a_zstd_window_of_2_gib() {
  sample_disk
  zstd -q --long=31 <a.img >a.img.zst
  exits 1 fatkit ls a.img.zst
  follow_advice a.img.zst
  cmp raw.img a.img
}

check_archives_that_hold_an_image() {
  sample_disk
  mv a.img raw.img && cp raw.img original
  zip -q plain.zip raw.img
  7zz a -mm=PPMd ppmd.zip raw.img >/dev/null
  7zz a -mx1 a.7z raw.img >/dev/null
  tar -cf a.tar raw.img
  local archive
  for archive in plain.zip ppmd.zip a.7z a.tar; do
    rm raw.img
    exits 1 fatkit mkdir $archive new
    sed -i 's/, or as a rule.*//' said.log
    follow_advice $archive
    cmp raw.img original
  done
}

# One block of a raw kind, its list in a property list, and the trailer.
make_dmg() {
  perl -MMIME::Base64 -e '
    local $/; my $disk = <STDIN>; my $sectors = length($disk) / 512;
    my $blocks = pack("a4 N Q> Q> Q> N N x160 N", "mish", 1, 0, $sectors, 0, 0, 0, 2)
      . pack("N N Q> Q> Q> Q>", 1, 0, 0, $sectors, 0, length $disk) . pack("N x36", 0xFFFFFFFF);
    my $list = "<plist><data>" . encode_base64($blocks) . "</data></plist>\n";
    print $disk, $list, pack("a4 N N N Q> Q> Q> \@216 Q> Q> \@492 Q> \@512",
      "koly", 4, 512, 1, 0, 0, length $disk, length $disk, length $list, $sectors)'
}

check_virtual_disks() {
  sample_disk
  local format
  for format in vmdk vhdx vdi; do qemu-img convert -O $format a.img a.$format; done
  qemu-img convert -O vpc -o force_size a.img a.vhd
  qemu-img create -q -f qcow2 -b a.img -F raw a.qcow2
  make_dmg <a.img >apple
  local image
  for image in a.vmdk a.vhdx a.vdi a.vhd a.qcow2 apple; do
    exits 1 fatkit mkdir $image new
    follow_advice $image raw.img
    cmp raw.img a.img && rm raw.img
  done
}

check_the_outer_of_two_formats_comes_first() {
  sample_disk
  qemu-img convert -O vmdk a.img a.vmdk && gzip a.vmdk
  exits 1 fatkit ls a.vmdk.gz
  follow_advice a.vmdk.gz
  exits 1 fatkit ls a.vmdk
  follow_advice a.vmdk raw.img
  cmp raw.img a.img
}

check_the_leftover_of_an_iso() {
  sample_tree in
  xorriso -as mkisofs -quiet -o a.img in
  truncate -s 20M a.img
  echo 1M,8M,c | sfdisk -q --wipe never a.img
  mkfs.fat --offset 2048 a.img 8192
  exits 1 fatkit resize a.img max
  follow_advice a.img
  fatkit resize a.img max
}

# qemu-img would give the disk without what its parent holds.
check_a_differencing_vhd_gets_no_wrong_advice() {
  sample_disk
  qemu-img convert -O vpc a.img a.vhd
  perl -e 'open F, "+<", "a.vhd"; read F, $_, 512;
    substr($_, 60, 8) = pack "N2", 4, unpack("N", substr $_, 64, 4) - 1;
    seek F, 0, 0; print F; seek F, -512, 2; print F'
  exits 1 fatkit ls a.vhd
  said 'has to be merged'
  did_not_say qemu-img
}

check_a_gpt_under_other_data() {
  sample_disk
  head -c 4K /dev/urandom | put_at a.img 8192
  exits 1 fatkit resize a.img min
  follow_advice a.img
  fatkit resize a.img min
  fatkit fsck a.img
}

check_a_volume_that_lacks_only_free_space() {
  sample_tree in
  local format
  for format in 16 exfat; do
    fatkit mkfs a.img --force --size 16M --fat $format --from in
    truncate -s 8M a.img
    exits 1 fatkit mkdir a.img new
    follow_advice a.img
    fatkit fsck a.img

    # Here it is the partition that is too short.
    fatkit mkfs a.img --force --size 16M --table mbr --fat $format --from in
    printf '\0\160' | put_at a.img 458
    exits 1 fatkit mkdir a.img new
    follow_advice a.img
    fatkit fsck a.img
    fatkit diff a.img in
  done
}

check_a_conversion_offers_only_sizes_that_work() {
  fatkit mkfs a.img --size 8M --table mbr --fat exfat
  exits 1 fatkit resize a.img --fat 32
  did_not_say 'sizes from'
  fatkit resize a.img "$(grep -o '[0-9]\{8,\}' said.log | head -1)" --fat 32 --fit-disk
}

check_a_link_that_leads_nowhere() {
  mkdir in && printf 'table = "gpt"\n[[partition]]\nfrom = "in"\n' >disk.toml
  ln -s gone/a.img link.img
  refused 'symbolic link' fatkit ls link.img
  refused 'symbolic link' fatkit mkfs link.img --size 1M
  refused 'symbolic link' fatkit build link.img disk.toml
}

check_an_unreadable_sector_has_a_place() {
  sample_disk
  exits 1 strace -f -o /dev/null -P a.img -e trace=pread64 -e inject=pread64:error=EIO:when=1+ fatkit ls a.img
  said 'at offset [0-9]*.*salvage'
}
